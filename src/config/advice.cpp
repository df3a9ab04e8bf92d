#include "config/advice.h"

#include <set>

#include "config/consistency.h"
#include "placement/balance.h"

namespace mcring::config {
namespace {

void advise_on_balance(const Pool& pool, const placement::Placement& placement, const Place& place) {
  if (placement.ring() == nullptr && placement.slots() == nullptr)
    return;  // the others are even by construction
  if (placement.ring() != nullptr && !has_even_ring(placement) && pool.servers.size() > 1) {
    place.warn(pool.mark,
               "hash crc32 gives only 15 bits, so on a ketama ring nearly all keys go to one server; "
               "keep it while the fleet is warm, and otherwise use crc32a or md5");
  }
  const placement::Balance balance = balance_of(placement);
  for (size_t i = 0; i < pool.servers.size(); ++i) {
    const placement::Balance::Server& server = balance.servers[i];
    const std::string name = in_quotes(pool.servers[i].title());
    const Mark mark = pool.discover.is_used() ? pool.mark : pool.server_marks[i];
    if (server.points == 0) {
      place.warn(mark,
                 fmt::format("server {} has no points on the ring and gets no keys; raise its weight", name));
    } else if (server.share > 2 * server.fair) {
      place.warn(
          mark,
          fmt::format(
              "server {} gets {:.1f}% of the keys, over twice its fair share of {:.1f}%; see `mcring ring`, "
              "and try another hash or more vnodes",
              name, 100 * server.share, 100 * server.fair));
    }
  }
}

// Prefixes and warm_from give each key to one of the pools at a time.
void advise_on_sharing(const Config& config, const Pool& pool, const Place& place) {
  std::set<std::string> own;
  for (const placement::Member& server : pool.servers) own.insert(server.address.text());
  for (const Pool* earlier = config.pools.data(); earlier->name != pool.name; ++earlier) {
    const auto is_shared = [&own](const placement::Member& server) {
      return own.contains(server.address.text());
    };
    if (std::ranges::none_of(earlier->servers, is_shared) || pool.listen.empty() || earlier->listen.empty())
      continue;
    place.warn(
        pool.mark,
        fmt::format("pool {} uses some of the same servers, and each pool repairs only its own writes; "
                    "if they use the same keys too, make them one pool with two listeners",
                    earlier->name));
    return;
  }
}

void advise_on_copies(const Config& config, const Pool& pool, const Place& place) {
  const auto servers = static_cast<uint32_t>(pool.discover.is_used() ? kMaxCopiesOfAll : pool.servers.size());
  const uint32_t copies = !pool.zones.empty()         ? static_cast<uint32_t>(pool.zones.size())
                          : pool.copies == kAllCopies ? servers
                                                      : pool.copies;
  const uint32_t write_acks = pool.write_acks_of(copies);
  if (config.cluster.is_used() && write_acks < copies) {
    place.warn(pool.mark,
               fmt::format("a write is acknowledged once {} of {} copies have it, so another member of "
                           "the cluster may read a stale copy; set write_acks to all to prevent that",
                           write_acks, copies));
  } else if (pool.read_from == ReadFrom::least_loaded && write_acks < copies && pool.zones.empty()) {
    place.warn(pool.mark,
               fmt::format("with read_from: least_loaded, a write is acknowledged before every copy has it, "
                           "so another proxy "
                           "may read a stale value for a moment; set write_acks to {} to prevent that",
                           pool.copies == kAllCopies ? "all" : std::to_string(copies)));
  }
  if (pool.rebalance && pool.handover_window == 0s)
    place.warn(pool.mark, "handover.rebalance does nothing while handover.window is 0s; set a window");
  if (config.cluster.is_used() && pool.lead_time > 0s)
    place.warn(
        pool.mark,
        "handover.lead_time has no effect in a cluster, whose members switch rings together; remove it");
  if (pool.cache_ttl > 0s) {
    place.warn(pool.mark, fmt::format("hot_keys.cache_ttl is {}, so a hot key that is changed through "
                                      "another proxy may be stale here for "
                                      "that long; set it to 0s if that is not acceptable",
                                      show_duration(pool.cache_ttl)));
  }
}

bool is_local(const placement::Address& address) {
  const std::string& host = address.host;
  const bool is_loopback =
      host.starts_with("127.") && host.find_first_not_of("0123456789.") == std::string::npos;
  return address.is_unix() || is_loopback || host == "::1" || host == "localhost";
}

void advise_on_exposure(const Pool& pool, const Place& place) {
  for (const Listener& listener : pool.listen) {
    if (is_local(listener.address) || pool.auth_file.is_set() || pool.tls_client_ca.is_set()) continue;
    place.warn(
        listener.mark,
        fmt::format(
            "whoever can reach {} can read and change every item; listen on loopback, set auth.file or "
            "tls.client_ca, or see that a firewall guards it",
            listener.address.text()));
  }
  if (pool.server_tls && !pool.server_tls_verify)
    place.warn(pool.mark,
               "server_tls.verify is false, so any machine can pass for a server; set server_tls.ca instead");
}

}  // namespace

void advise(const Config& config, const Pool& pool, const placement::Placement* placement, Report& report) {
  const Place place{report, config.format, path_of(config, pool)};
  if (placement != nullptr) advise_on_balance(pool, *placement, place);
  advise_on_sharing(config, pool, place);
  advise_on_copies(config, pool, place);
  advise_on_exposure(pool, place);
  if (pool.placement.dialect->method == placement::Method::random) {
    place.warn(pool.mark,
               "random placement sends a key to any server, so reads may be stale; use it only where all "
               "servers hold the same data");
  }
  if (pool.discover.is_used() && pool.failover == Failover::none &&
      pool.discover.grace == Discovery().grace) {
    place.warn(
        pool.mark,
        fmt::format("with failover: none, the keys of a server that has left DNS fail for discover.grace, "
                    "which is {}; set it to 0s to move them at once, or to how long a server may be away",
                    show_duration(pool.discover.grace)));
  }
  if (pool.on_overflow == OnOverflow::serve_stale) {
    place.warn(
        pool.mark,
        fmt::format(
            "repair.on_overflow is serve_stale, so after a long outage a server may return with old values; "
            "{}set it to stay_out or flush to prevent that",
            config.format == Format::twemproxy ? "run `mcring convert`, then " : ""));
  }
}

}  // namespace mcring::config
