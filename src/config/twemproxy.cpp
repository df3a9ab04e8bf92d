#include "config/twemproxy.h"

#include "config/keys.h"

namespace mcring::config {
namespace {

// twemproxy waits for ever without a timeout, and here every wait has a deadline.
constexpr Duration kNoTimeout = 5s;

uint32_t number(const Node& node) { return read_count(scalar(node), 0, INT32_MAX); }

Key<Pool> renamed(std::string_view name, std::string_view native) { return {name, pool_key(native).read}; }

template <typename Read>
Key<Pool> key(std::string_view name, Read read) {
  return {name, [read](const Node& node, Pool& pool, const Place&) { read(node, pool); }};
}

// Accepted so that the file runs. Any value above `harmless` gets a warning.
Key<Pool> unused(std::string_view name, uint32_t harmless, std::string_view warning) {
  return {name, [=](const Node& node, Pool&, const Place& place) {
            if (number(node) > harmless) place.warn(node.mark, warning);
          }};
}

void refuse_redis() {
  throw BadValue{
      "this is a Redis pool, and mcring speaks only memcached; leave that pool with twemproxy, and have "
      "`mcring convert` print a file with the others"};
}

const KeyTable<Pool>& twemproxy_keys() {
  static const KeyTable<Pool> table = {
      pool_key("listen"),
      pool_key("servers"),
      pool_key("hash"),
      pool_key("hash_tag"),
      pool_key("backlog"),
      pool_key("preconnect"),
      renamed("tcpkeepalive", "tcp_keepalive"),
      renamed("reuseport", "reuse_port"),
      key("distribution",
          [](const Node& node, Pool& pool) {
            constexpr std::string_view kNative[] = {"twemproxy-ketama", "twemproxy-modula", "random"};
            pool.placement.dialect =
                placement::find_dialect(kNative[read_choice(scalar(node), {"ketama", "modula", "random"})]);
          }),
      key("timeout",
          [](const Node& node, Pool& pool) {
            pool.timeout = number(node) == 0 ? kNoTimeout : std::min<Duration>(Duration(number(node)), 24h);
          }),
      key("auto_eject_hosts",
          [](const Node& node, Pool& pool) {
            pool.failover = read_bool(scalar(node)) ? Failover::next : Failover::none;
          }),
      key("server_failure_limit",
          [](const Node& node, Pool& pool) { pool.eject_after = std::max(1U, number(node)); }),
      // twemproxy's long wait guards against readmitting a dead server blindly, which a probe never does.
      key("server_retry_timeout",
          [](const Node& node, Pool& pool) {
            pool.probe_interval = std::clamp<Duration>(Duration(number(node)), 1ms, 1s);
          }),
      key("redis",
          [](const Node& node, Pool&) {
            if (read_bool(scalar(node))) refuse_redis();
          }),
      key("redis_auth", [](const Node&, Pool&) { refuse_redis(); }),
      unused("redis_db", INT32_MAX, ""),
      unused("client_connections", 0,
             "this limits nothing, as in twemproxy; a native file has max_connections"),
      unused(
          "server_connections", 1,
          "this is ignored: each thread keeps one connection to each server, so that requests stay in order"),
  };
  return table;
}

Pool twemproxy_defaults() {
  Pool pool;
  pool.placement.dialect = placement::find_dialect("twemproxy-ketama");
  pool.timeout = kNoTimeout;
  pool.allow_flush = false;
  pool.failover = Failover::none;
  pool.failover_ttl = 0s;
  pool.eject_after = 2;
  pool.on_overflow = OnOverflow::serve_stale;
  pool.backlog = 512;
  return pool;
}

constexpr auto kNeedsNative =
    "this file is in twemproxy's format, and `mcring convert` prints a native one that takes the key";

std::string twemproxy_hint(std::string_view name) {
  return has_key(pool_keys(), name) || has_key(top_keys(), name) ? kNeedsNative : "";
}

// A pool that happens to be called "listen" or "servers" is a mapping, and these keys never are.
bool is_pool(const Node& node) {
  return std::ranges::any_of(node.entries, [](const Node::Entry& entry) {
    return (entry.key == "listen" || entry.key == "servers") && entry.value.kind != Node::Kind::map;
  });
}

bool is_redis_pool(const Node& node) try {
  const Node* redis = node.find("redis");
  return node.find("listen") != nullptr && redis != nullptr && read_bool(scalar(*redis));
} catch (const BadValue&) {
  return false;  // Reading the pool reports it.
}

// A native file looks like twemproxy's if its pool's keys are level with the pool's name.
bool has_unindented_pool(const Node& pools) {
  return !pools.entries.empty() && pools.entries[0].value.kind == Node::Kind::null &&
         !has_key(twemproxy_keys(), pools.entries[0].key);
}

}  // namespace

bool is_twemproxy_file(const Node& root) {
  if (const Node* pools = root.find("pools")) return is_pool(*pools);
  return std::ranges::any_of(root.entries, [](const Node::Entry& entry) { return is_pool(entry.value); });
}

void remove_redis_pools(Node& root, Report& report) {
  const Place place{report, Format::twemproxy};
  for (const Node::Entry& entry : root.entries) {
    if (is_redis_pool(entry.value))
      place.below(entry.key).warn(entry.mark, "this Redis pool is left out; keep twemproxy running for it");
  }
  std::erase_if(root.entries, [](const Node::Entry& entry) { return is_redis_pool(entry.value); });
  if (root.entries.empty())
    place.error(root.mark, "every pool is a Redis pool, and mcring speaks only memcached; keep twemproxy");
}

void read_twemproxy(const Node& root, Config& config, Report& report) {
  config.format = Format::twemproxy;
  const Place place{report, Format::twemproxy};
  for (const Node::Entry& entry : root.entries) {
    const bool template_only = entry.value.anchored && entry.value.find("listen") == nullptr;
    if (template_only) continue;
    if (has_key(top_keys(), entry.key) && !is_pool(entry.value)) {
      place.below(entry.key).error(entry.mark, kNeedsNative);
      continue;
    }
    if (entry.key == "pools" && has_unindented_pool(entry.value)) {
      const Node::Entry& name = entry.value.entries[0];
      place.error(name.mark,
                  fmt::format("pool {} has no keys; indent the lines below it further", in_quotes(name.key)));
      continue;
    }
    if (entry.key == "pools" && root.entries.size() == 1) {
      place.warn(entry.mark,
                 "with no pool's name below \"pools:\", this is read as twemproxy's format, with its "
                 "placement and defaults; for a native file, add a name such as \"main:\"");
    }
    read_pool(entry, twemproxy_keys(), twemproxy_defaults(), config, place, twemproxy_hint);
  }
  if (config.pools.empty() && !report.failed()) place.error(root.mark, "no pool has a listen key; add one");
}

}  // namespace mcring::config
