#pragma once

#include <span>
#include <string>
#include <string_view>

#include "placement/hashes.h"
#include "placement/spec.h"

namespace mcring::placement {

enum class Method { ring, modula, list_modula, pymemcache, rendezvous, jump, random };

// How an unnamed server's address becomes the text that its points are derived from.
enum class Label {
  address,       // host:port, [v6]:port, path
  host_port,     // host:port, v6:port, path
  short_form,    // as host_port, without port 11211
  libmemcached,  // as short_form, but path:0
  twemproxy,     // as short_form, but path:
  java,          // as address, with IPv6 written in full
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

  bool allows(const KeyHash& hash) const;
  bool uses_weights() const;
  bool depends_on_order() const { return method == Method::jump || method == Method::list_modula; }
};

std::span<const Dialect> dialects();
const Dialect* find_dialect(std::string_view name);

const KeyHash& hash_of(const Spec& spec);
std::string label_of(const Member& member, const Spec& spec);

}  // namespace mcring::placement
