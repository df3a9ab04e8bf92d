#include "config/pool_links.h"

#include <fmt/ranges.h>

#include <charconv>

namespace mcring::config {
namespace {

constexpr size_t kLongestPrefix = 250;

PoolName read_pool_name(const Node& node) {
  if (node.kind == Node::Kind::list || node.kind == Node::Kind::map)
    throw BadValue{"this takes a pool's name; put the servers in a pool of their own, and name that here"};
  return {read_name(scalar(node)), node.mark};
}

template <typename Owner>
Key<Owner> pool_name_key(std::string_view name, PoolName Owner::*field) {
  return {name, [=](const Node& node, Owner& owner, const Place&) { owner.*field = read_pool_name(node); },
          [=](const Owner& owner) { return (owner.*field).is_set() ? show_text((owner.*field).name) : ""; }};
}

Key<Pool> pool_list_key(std::string_view name, std::vector<PoolName> Pool::*field) {
  const auto read = [=](const Node& list, Pool& pool, const Place&) {
    const bool is_list = list.kind == Node::Kind::list;
    if (is_list && (list.items.empty() || list.items.size() > kMaxCopies))
      throw BadValue{fmt::format("this takes the names of 1 to {} pools", kMaxCopies)};
    for (const Node& node : is_list ? std::span(list.items) : std::span(&list, 1)) {
      PoolName other = read_pool_name(node);
      if (std::ranges::count(pool.*field, other.name, &PoolName::name) > 0)
        throw BadValue{fmt::format("pool {} is named twice; remove one", other.name)};
      (pool.*field).push_back(std::move(other));
    }
  };
  const auto show = [=](const Pool& pool) {
    std::vector<std::string> names;
    for (const PoolName& other : pool.*field) names.push_back(show_text(other.name));
    return names.empty() ? "" : fmt::format("[{}]", fmt::join(names, ", "));
  };
  return {name, read, show};
}

Prefix read_prefix(const Node::Entry& entry, const Place& place) {
  static const KeyTable<Prefix> table = {pool_name_key("pool", &Prefix::pool),
                                         bool_key("strip", &Prefix::strips)};
  if (entry.key.size() > kLongestPrefix || entry.key.find('\0') != std::string::npos)
    throw BadValue{
        fmt::format("no key can start with this; a key has up to {} bytes, and no NUL", kLongestPrefix)};
  Prefix prefix{entry.key};
  if (entry.value.kind != Node::Kind::map) {
    prefix.pool = read_pool_name(entry.value);
  } else if (entry.value.find("pool") == nullptr) {
    throw BadValue{"there is no pool key; write {pool: NAME, strip: true}"};
  } else {
    read_keys(entry.value, table, prefix, place);
  }
  return prefix;
}

void read_prefixes(const Node& node, Pool& pool, const Place& place) {
  if (node.kind != Node::Kind::map || node.entries.empty())
    throw BadValue{"this takes prefixes and their pools, such as {\"session:\": sessions}"};
  if (node.entries.size() > kMaxPrefixes)
    throw BadValue{
        fmt::format("{} prefixes are too many; a pool can have {}", node.entries.size(), kMaxPrefixes)};
  for (const Node::Entry& entry : node.entries) {
    const Place inner = place.below(in_quotes(entry.key));
    inner.attempt(entry.mark, [&] { pool.prefixes.push_back(read_prefix(entry, inner)); });
  }
}

// "10%", or "0.5%".
double read_share(std::string_view text) {
  double percent = 0;
  const char* end = text.data() + text.size();
  const auto [rest, error] = std::from_chars(text.data(), end, percent, std::chars_format::fixed);
  if (error != std::errc() || std::string_view(rest, end) != "%" || !(percent >= 0 && percent <= 100))
    throw BadValue{fmt::format("{} is not a share; write one from 0% to 100%", in_quotes(text))};
  return percent / 100;
}

// A variable lets one file serve the hosts of every zone.
void read_prefer(const Node& node, Pool& pool, const Place&) {
  pool.prefer = read_pool_name(node);
  std::string name = pool.preferred_zone = pool.prefer.name;
  if (!name.starts_with('$')) return;
  name = name.starts_with("${") && name.ends_with('}') ? name.substr(2, name.size() - 3) : name.substr(1);
  const char* value = secure_getenv(name.c_str());
  pool.preferred_zone = value != nullptr ? value : "";
}

}  // namespace

std::string_view Link::key() const {
  constexpr std::string_view kKeys[] = {"prefixes",       "warm_from", "gutter",
                                        "replicas.pools", "mirror",    "also_invalidate"};
  return kKeys[static_cast<size_t>(kind)];
}

std::vector<Link> links_of(const Pool& pool) {
  std::vector<Link> links;
  const auto add = [&links](LinkKind kind, const PoolName& to, const Prefix* prefix = nullptr) {
    if (to.is_set()) links.push_back({kind, to, prefix});
  };
  for (const Prefix& prefix : pool.prefixes) add(LinkKind::prefix, prefix.pool, &prefix);
  for (const PoolName& zone : pool.zones) add(LinkKind::zone, zone);
  add(LinkKind::gutter, pool.gutter);
  add(LinkKind::warm_from, pool.warm_from);
  for (const PoolName& other : pool.also_invalidate) add(LinkKind::also_invalidate, other);
  add(LinkKind::mirror, pool.mirror);
  return links;
}

KeyTable<Pool> link_keys() {
  return {
      pool_list_key("replicas.pools", &Pool::zones),
      {"replicas.prefer", read_prefer, pool_name_key("", &Pool::prefer).show},
      {"prefixes", read_prefixes},
      pool_name_key("gutter", &Pool::gutter),
      pool_name_key("warm_from", &Pool::warm_from),
      pool_list_key("also_invalidate", &Pool::also_invalidate),
      pool_name_key("mirror.pool", &Pool::mirror),
      value_key("mirror.share", &Pool::mirror_share, read_share,
                [](double share) { return fmt::format("{:g}%", 100 * share); }),
  };
}

}  // namespace mcring::config
