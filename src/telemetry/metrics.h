#pragma once

#include <string_view>

// Every counter, under the name that `stats proxy` gives it. docs/statistics.md explains them.
namespace mcring::telemetry {

template <typename Name>
struct Metric {
  Name id;
  std::string_view name;
};

// Each counter is listed once, and becomes both an enumerator and a name.
// clang-format off
#define MCRING_POOL_STATS(X) \
  X(curr_connections) X(total_connections) X(rejected_connections) X(client_eof) X(client_errors) \
  X(clients_evicted) X(failed_handshakes) X(failed_logins) X(requests) X(hits) X(misses) \
  X(bad_requests) X(failed_reads) X(failed_writes) X(failovers) X(refetches) X(handovers) \
  X(read_repairs) X(disagreements) X(cache_hits) X(rebalanced_keys) X(rebalanced_bytes) X(old_copies) \
  X(mirrored) X(mirror_drops) X(invalidations) X(invalidations_pending) X(invalidations_deferred)
#define MCRING_SERVER_STATS(X) \
  X(connections) X(connects) X(requests) X(commands) X(replies) X(hits) X(misses) \
  X(reply_microseconds) X(bytes_sent) X(bytes_received) X(unsent) X(unsent_bytes) X(in_flight) \
  X(in_flight_bytes) X(timeouts) X(closes) X(errors)
// clang-format on

#define MCRING_ENUMERATOR(name) name,
#define MCRING_POOL_METRIC(name) {PoolStat::name, #name},
#define MCRING_SERVER_METRIC(name) {ServerStat::name, #name},

enum class PoolStat { MCRING_POOL_STATS(MCRING_ENUMERATOR) count_ };
enum class ServerStat { MCRING_SERVER_STATS(MCRING_ENUMERATOR) count_ };
constexpr Metric<PoolStat> kPoolMetrics[] = {MCRING_POOL_STATS(MCRING_POOL_METRIC)};
constexpr Metric<ServerStat> kServerMetrics[] = {MCRING_SERVER_STATS(MCRING_SERVER_METRIC)};

}  // namespace mcring::telemetry
