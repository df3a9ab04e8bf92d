#include "placement/dialects.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

namespace mcring::placement {
namespace {

using enum Order;
constexpr std::string_view kStrong = "xxh3 murmur3_32 md5 sha1 sha256";

// clang-format off
constexpr Dialect kDialects[] = {
  {"libketama",               Method::ring,        Label::address,      Points::md5_share_k,  listed_first,      "md5"},
  {"libmemcached-weighted",   Method::ring,        Label::libmemcached, Points::md5_share_f,  listed_first,      "md5"},
  {"libmemcached-consistent", Method::ring,        Label::libmemcached, Points::libmemcached, listed_first,      "one_at_a_time"},
  {"twemproxy-ketama",        Method::ring,        Label::twemproxy,    Points::md5_share_f,  short_label_first, "fnv1a_64"},
  {"twemproxy-modula",        Method::modula,      Label::twemproxy,    Points::none,         short_label_first, "fnv1a_64"},
  {"libmemcached-modula",     Method::list_modula, Label::libmemcached, Points::none,         listed_first,      "one_at_a_time"},
  {"spymemcached",            Method::ring,        Label::java,         Points::spymemcached, listed_last,       "md5"},
  {"spymemcached-weighted",   Method::ring,        Label::java,         Points::md5_share_f,  listed_last,       "md5"},
  {"dalli",                   Method::ring,        Label::host_port,    Points::dalli,        listed_last,       "crc32a"},
  {"pymemcache",              Method::pymemcache,  Label::host_port,    Points::none,         listed_first,      "murmur3_32", "murmur3_32"},
  {"node-memcached",          Method::ring,        Label::short_form,   Points::md5_share_d,  listed_first,      "md5"},
  {"node-hashring",           Method::ring,        Label::host_port,    Points::md5_share_d,  listed_first,      "md5"},
  {"vnode",                   Method::ring,        Label::address,      Points::vnode,        short_label_first, "xxh3", kStrong},
  {"rendezvous",              Method::rendezvous,  Label::address,      Points::none,         short_label_first, "xxh3", kStrong},
  {"jump",                    Method::jump,        Label::address,      Points::none,         listed_first,      "xxh3", kStrong},
  {"bounded",                 Method::bounded,     Label::address,      Points::none,         short_label_first, "xxh3", kStrong},

  {"gomemcache",            Method::modula,        Label::address,      Points::none,         listed_first, "crc32a",        "crc32a",    Family::go},
  {"thanos-jump",           Method::wide_jump,     Label::address,      Points::none,         listed_first, "xxh64",         "xxh64",     Family::go},
  {"xmemcached",            Method::modula,        Label::address,      Points::none,         listed_first, "java_hashcode", "java_hashcode"},
  {"mcrouter-ch3",          Method::ch3,           Label::address,      Points::none,         listed_first, "murmur64a",     "murmur64a", Family::mcrouter},
  {"mcrouter-weighted-ch3", Method::weighted_ch3,  Label::address,      Points::none,         listed_first, "murmur64a",     "murmur64a", Family::mcrouter},
  {"mcrouter-crc32",        Method::masked_modula, Label::address,      Points::none,         listed_first, "crc32a",        "crc32a",    Family::mcrouter},
  {"memcached-proxy-jump",  Method::wide_jump,     Label::address,      Points::none,         listed_first, "xxh3",          "xxh3 md5",  Family::memcached_proxy},
  {"memcached-proxy-ring",  Method::ring,          Label::by_ring_mode, Points::by_ring_mode, listed_first, "xxh3",          "xxh3 md5",  Family::memcached_proxy},

  {"random",                  Method::random,      Label::twemproxy,    Points::none,         short_label_first, "fnv1a_64"},
};
// clang-format on

std::string java_label(const Address& address) {
  std::array<uint16_t, 8> groups{};
  if (inet_pton(AF_INET6, address.host.c_str(), groups.data()) != 1) return address.text();
  for (uint16_t& group : groups) group = ntohs(group);
  return fmt::format("[{:x}]:{}", fmt::join(groups, ":"), address.port);
}

}  // namespace

bool Dialect::allows(const KeyHash& hash) const {
  return hashes.empty() ||
         fmt::format(" {} ", hashes).find(fmt::format(" {} ", hash.name)) != std::string::npos;
}

bool Dialect::uses_weights() const {
  if (method == Method::ring) return points != Points::spymemcached && points != Points::by_ring_mode;
  return method == Method::modula || method == Method::rendezvous || method == Method::bounded ||
         method == Method::weighted_ch3 || family == Family::go;
}

bool Dialect::is_positional() const {
  return order == listed_first && method != Method::ring && method != Method::pymemcache;
}

uint32_t default_vnodes(const Dialect* dialect) {
  return dialect != nullptr && dialect->points == Points::by_ring_mode ? 160 : 256;
}

ServerOrder default_server_order(const Dialect* dialect) {
  return dialect != nullptr && dialect->name == "thanos-jump" ? ServerOrder::natural : ServerOrder::listed;
}

bool depends_on_order(const Spec& spec) {
  return spec.dialect->is_positional() &&
         (spec.dialect->family != Family::go || spec.server_order == ServerOrder::listed);
}

std::span<const Dialect> dialects() { return kDialects; }

const Dialect* find_dialect(std::string_view name) {
  const auto* found = std::ranges::find(kDialects, name == "ketama" ? "libketama" : name, &Dialect::name);
  return found == std::end(kDialects) ? nullptr : found;
}

const KeyHash& hash_of(const Spec& spec) {
  // NOLINTNEXTLINE(clang-analyzer-core.uninitialized.UndefReturn): Every default is in the table of hashes.
  return spec.hash != nullptr ? *spec.hash : *find_key_hash(spec.dialect->default_hash);
}

std::string label_of(const Member& member, const Spec& spec) {
  if (!member.name.empty()) return member.name;
  const Address& address = member.address;
  Label style = spec.dialect->label;
  if (style == Label::java && spec.label_format == LabelFormat::libmemcached) style = Label::libmemcached;
  if (style == Label::by_ring_mode) {
    if (spec.ring_mode == RingMode::evcache) return fmt::format("{0}/{0}:{1}", address.host, address.port);
    style = spec.ring_mode == RingMode::twemproxy ? Label::short_form : Label::host_port;
  }

  if (style == Label::address) return address.text();
  if (style == Label::java) return java_label(address);
  if (address.is_unix()) {
    if (style == Label::libmemcached) return address.host + ":0";
    return style == Label::twemproxy ? address.host + ":" : address.host;
  }
  if (style != Label::host_port && address.port == kDefaultPort) return address.host;
  return fmt::format("{}:{}", address.host, address.port);
}

}  // namespace mcring::placement
