#pragma once

#include <span>
#include <string>
#include <string_view>

#include "placement/hashes.h"
#include "placement/spec.h"

namespace mcring::placement {

enum class Method {
  ring,
  modula,         // a server has as many entries as its weight
  list_modula,    // one entry each
  masked_modula,  // as list_modula, with 31 bits of the hash
  pymemcache,
  rendezvous,
  jump,       // with 32 bits of the hash
  wide_jump,  // with all of it
  ch3,
  weighted_ch3,
  bounded,
  random,
};

// Whose options a placement takes, and whose rules say which part of a key is hashed.
enum class Family {
  plain,
  mcrouter,         // hash_salt and hash_routing_prefix
  memcached_proxy,  // hash_seed and hash_stop
  go,               // server_order
};

// How an unnamed server's address becomes the text that its points are derived from.
enum class Label {
  address,       // host:port, [v6]:port, path
  host_port,     // host:port, v6:port, path
  short_form,    // as host_port, without port 11211
  libmemcached,  // as short_form, but path:0
  twemproxy,     // as short_form, but path:
  java,          // as address, with IPv6 written in full
  by_ring_mode,  // host_port or short_form, or host/host:port
};

// How many points a server gets, and from what.
enum class Points {
  none,
  md5_share_k,   // four per MD5 digest of label-i; libketama's rounding of 40 * N * w / W
  md5_share_f,   // the same in single precision
  md5_share_d,   // the same in double precision
  libmemcached,  // 100 of hash(label-i), or md5_share_f once any weight exceeds 1
  spymemcached,  // 160, whatever the weight
  dalli,         // 160 * N * w / W of SHA-1(label:i), each owning the hashes above it
  vnode,         // vnodes * w of hash(label#i)
  by_ring_mode,  // vnodes, whatever the weight: of xxh3(label-i), or four per MD5 digest
};

// Which of two servers with an equal point wins. For modula, the order of the slots.
enum class Order { listed_first, listed_last, short_label_first };

// One row per placement. A released row never changes, since users' fleets are filled by it.
struct Dialect {
  std::string_view name;
  Method method;
  Label label;
  Points points;
  Order order;
  std::string_view default_hash;
  std::string_view hashes;  // those allowed, space-separated; empty allows all
  Family family = Family::plain;

  bool allows(const KeyHash& hash) const;
  bool uses_weights() const;
  // Whether a key goes to a position in a list, whichever server is there.
  bool is_positional() const;
};

std::span<const Dialect> dialects();
const Dialect* find_dialect(std::string_view name);

// Whether the same servers get other keys when they are listed in another order.
bool depends_on_order(const Spec& spec);
const KeyHash& hash_of(const Spec& spec);
std::string label_of(const Member& member, const Spec& spec);

}  // namespace mcring::placement
