#include "config/consistency.h"

#include <map>
#include <numeric>
#include <set>

#include "placement/label_order.h"
#include "placement/points.h"

namespace mcring::config {
namespace {

using placement::Family;
using placement::Label;
using placement::Method;
using placement::Points;

void check_repeats(const Pool& pool, const Place& place) {
  std::map<std::string, size_t> labels;
  std::map<std::string, size_t> addresses;
  for (size_t i = 0; i < pool.servers.size(); ++i) {
    const placement::Member& server = pool.servers[i];
    const auto [label, new_label] = labels.emplace(label_of(server, pool.placement), i);
    const auto [address, new_address] = addresses.emplace(server.address.text(), i);
    // One server may stand in for several named ones, as twemproxy allows.
    const bool renamed = !server.name.empty() || !pool.servers[address->second].name.empty();
    if (!new_address && !renamed && pool.placement.dialect->family != Family::plain &&
        depends_on_order(pool.placement)) {
      place.error(pool.server_marks[i],
                  fmt::format("server {} is repeated from line {}; if it is meant to hold both positions, "
                              "give this one a name",
                              in_quotes(address->first), pool.server_marks[address->second].line));
    } else if (!new_address && !(renamed && new_label)) {
      place.error(pool.server_marks[i],
                  fmt::format("server {} is repeated from line {}; remove one, and raise the other's weight "
                              "if it should get more keys",
                              in_quotes(address->first), pool.server_marks[address->second].line));
    } else if (!new_label) {
      place.error(pool.server_marks[i],
                  fmt::format("the ring label {} is repeated from line {}; give this server another name",
                              in_quotes(label->first), pool.server_marks[label->second].line));
    }
  }
}

void check_membership(const Pool& pool, const Node& node, const Place& place) {
  const Node* discover = node.find("discover");
  if (discover == nullptr) {
    if (!pool.written.contains("servers") && !pool.written.contains("prefixes") &&
        !pool.written.contains("replicas.pools"))
      place.error(pool.mark, "the pool has no servers key; add one, with a list of addresses");
  } else if (node.find("servers") != nullptr) {
    place.error(discover->mark, "the pool has both servers and discover; keep one of them");
  } else if (discover->find("name") == nullptr && discover->kind != Node::Kind::scalar) {
    place.error(discover->mark, "discover has no name; add the DNS name that lists the servers");
  } else if (depends_on_order(pool.placement)) {
    place.error(discover->mark,
                fmt::format("placement {} depends on the servers' order, which DNS does not keep; use vnode",
                            pool.placement.dialect->name));
  }
}

// What memcached's proxy would refuse, or would make no ring of.
void check_proxy_options(const placement::Spec& spec, const Node& node, const Place& place) {
  const auto error = [&](std::string_view key, std::string_view message) {
    place.below(key).error(node.find(key)->mark, message);
  };
  if (spec.hash_stop.size() == 1 || spec.hash_stop.size() > 5) {
    error("hash_stop", "memcached's proxy stops at 2 to 5 bytes; give its filter_conf");
  } else if (!spec.hash_stop.empty() && !spec.hash_tag.empty()) {
    error("hash_stop", "memcached's proxy has one filter for a pool; remove this or hash_tag");
  }
  if (spec.dialect->points == Points::by_ring_mode && spec.ring_mode != placement::RingMode::standard &&
      spec.vnodes % 4 != 0)
    error("vnodes", "this ring_mode makes four points at a time; use a multiple of 4");
  if (spec.hash_seed && hash_of(spec).name == "md5")
    place.below("hash_seed").warn(node.find("hash_seed")->mark, "this has no effect on hash md5; remove it");
}

void check_natural_order(const Pool& pool, const Place& place) {
  std::vector<std::string> labels;
  for (const placement::Member& server : pool.servers) labels.push_back(label_of(server, pool.placement));
  if (const auto pair = placement::find_unordered(labels)) {
    place.error(
        pool.server_marks[std::max(pair->first, pair->second)],
        fmt::format("{} and {} have no natural order, because of leading zeros or a huge number; write "
                    "\"server_order: listed\", and `mcring detect` finds the order that the clients used",
                    in_quotes(labels[pair->first]), in_quotes(labels[pair->second])));
  }
}

void check_placement(const Pool& pool, const Node& node, const Place& place) {
  const placement::Dialect& dialect = *pool.placement.dialect;
  const auto only_for = [&](std::string_view key, bool applies, std::string_view owner) {
    if (const Node* value = node.find(key); value != nullptr && !applies) {
      place.below(key).warn(
          value->mark, fmt::format("this has no effect on placement {}; it is for {}", dialect.name, owner));
    }
  };
  only_for("vnodes", dialect.points == Points::vnode || dialect.points == Points::by_ring_mode,
           "vnode and memcached-proxy-ring");
  only_for("label_format", dialect.label == Label::java, "spymemcached");
  only_for("key_type", dialect.method == Method::pymemcache, "pymemcache");
  only_for("hash_salt", dialect.family == Family::mcrouter, "mcrouter's");
  only_for("hash_routing_prefix", dialect.family == Family::mcrouter, "mcrouter's");
  only_for("hash_seed", dialect.family == Family::memcached_proxy, "those of memcached's proxy");
  only_for("hash_stop", dialect.family == Family::memcached_proxy, "those of memcached's proxy");
  only_for("ring_mode", dialect.points == Points::by_ring_mode, "memcached-proxy-ring");
  only_for("server_order", dialect.family == Family::go, "gomemcache and thanos-jump");
  only_for("max_load", dialect.method == Method::bounded, "bounded");
  if (dialect.family == Family::memcached_proxy) check_proxy_options(pool.placement, node, place);
  if (dialect.family == Family::go && pool.placement.server_order == placement::ServerOrder::natural)
    check_natural_order(pool, place);

  if (const Node* hash = node.find("hash"); hash != nullptr && !dialect.allows(hash_of(pool.placement))) {
    place.below("hash").error(hash->mark,
                              fmt::format("placement {} cannot use {}; use one of: {}", dialect.name,
                                          hash_of(pool.placement).name, dialect.hashes));
  }
  for (size_t i = 1; i < pool.servers.size() && !dialect.uses_weights(); ++i) {
    if (pool.servers[i].weight == pool.servers[0].weight) continue;
    if (dialect.method == Method::jump) {
      place.error(pool.server_marks[i],
                  "placement jump has no weights; remove them, or use vnode or rendezvous");
    } else {
      place.warn(pool.server_marks[i],
                 fmt::format("placement {} ignores weights; remove them", dialect.name));
    }
    break;
  }
  const std::vector<uint64_t> counts = point_counts(pool.placement, pool.servers);
  if (const uint64_t points = std::reduce(counts.begin(), counts.end()); points > placement::kMaxPoints) {
    place.error(pool.mark,
                fmt::format("the ring would have {} points and the limit is {}; lower vnodes or the weights",
                            points, placement::kMaxPoints));
  }
}

void check_replicas(const Pool& pool, const Node& node, const Place& parent) {
  const Node* replicas = node.find("replicas");
  if (replicas == nullptr) return;
  const auto error = [&](std::string_view key, const std::string& message) {
    const Node* value = replicas->find(key);
    parent.below("replicas").below(key).error((value != nullptr ? value : replicas)->mark, message);
  };
  std::set<std::string> addresses;
  for (const placement::Member& server : pool.servers) addresses.insert(server.address.text());
  if (pool.copies == kAllCopies && addresses.size() > kMaxCopiesOfAll) {
    error("copies", fmt::format("all is for up to {} servers, and the pool has {}; give a number",
                                kMaxCopiesOfAll, addresses.size()));
  } else if (!addresses.empty() && pool.copies > addresses.size() && pool.copies != kAllCopies) {
    error("copies",
          fmt::format("{} copies need as many servers, and the pool has {}; add servers or lower it",
                      pool.copies, addresses.size()));
  }
  if (pool.copies > 1 && pool.placement.dialect->method == Method::random)
    error("copies", "placement random gives a key no servers of its own; choose another");
  for (const auto& [key, acks] : {std::pair{"write_acks", pool.write_acks}, {"read_acks", pool.read_acks}}) {
    const size_t copies = pool.zones.empty() ? pool.copies : pool.zones.size();
    if (acks > copies && acks != kAllCopies)
      error(key, fmt::format("{} is more than copies, which is {}; lower it or raise copies", acks, copies));
  }
}

// Reports a section that is there without this key.
void require_key(const Node* section, std::string_view key, std::string_view advice, const Place& place) {
  if (section != nullptr && (section->kind == Node::Kind::map || section->kind == Node::Kind::null) &&
      section->find(key) == nullptr)
    place.error(section->mark, fmt::format("there is no {} key; add {}", key, advice));
}

// A half-written section must not leave a connection in the clear.
void check_security(const Pool& pool, const Node& node, const Place& place) {
  const auto needs = [&](std::string_view section, std::string_view key, std::string_view advice) {
    require_key(node.find(section), key, advice, place.below(section));
  };
  needs("tls", "cert", "the path of the certificate that the proxy shows its clients");
  needs("auth", "file", "the path of a file of user:password lines");
  needs("server_tls", "enabled", "\"enabled: true\" to use TLS to the servers");
  needs("server_auth", "file", "the path of a file with one user:password line");
  if (pool.server_tls_key.is_set())
    needs("server_tls", "cert", "the path of the certificate that goes with the key");
}

}  // namespace

void check_pool(const Pool& pool, const Node& node, const Place& place) {
  check_membership(pool, node, place);
  check_repeats(pool, place);
  check_placement(pool, node, place);
  check_replicas(pool, node, place);
  check_security(pool, node, place);
  require_key(node.find("mirror"), "pool", "the name of the pool that gets the copies",
              place.below("mirror"));
  for (size_t i = 0; i < pool.servers.size(); ++i) {
    if (std::ranges::count(pool.listen, pool.servers[i].address, &Listener::address) > 0) {
      place.error(pool.server_marks[i], "this is the pool's own listen address; name a memcached server");
    }
  }
}

void check_cluster(const Cluster& cluster, const Node& node, const Place& place) {
  require_key(&node, "etcd", "etcd's addresses, or remove the section", place);
  require_key(node.find("auth"), "file", "the path of a file with one user:password line",
              place.below("auth"));
  if (cluster.tls_key.is_set()) {
    require_key(node.find("tls"), "cert", "the path of the certificate that goes with the key",
                place.below("tls"));
  }
}

void check_listeners(const Config& config, Report& report) {
  std::map<std::string, Mark> seen;
  for (const Pool& pool : config.pools) {
    for (const Listener& listener : pool.listen) {
      if (const auto [first, added] = seen.emplace(listener.address.text(), listener.mark); !added) {
        report.error(listener.mark, path_of(config, pool) + ".listen",
                     fmt::format("{} is already used on line {}; choose another address",
                                 in_quotes(first->first), first->second.line));
      }
    }
  }
  if (const auto pool = config.admin ? seen.find(config.admin->address.text()) : seen.end();
      pool != seen.end()) {
    report.warn(
        config.admin->mark, "admin",
        fmt::format("a pool listens there, on line {}, so the proxy will not start; choose another address",
                    pool->second.line));
  }
}

std::string path_of(const Config& config, const Pool& pool) {
  return config.format == Format::native ? "pools." + pool.name : pool.name;
}

}  // namespace mcring::config
