#pragma once

#include <iterator>
#include <string_view>

// Every counter, under the name that `stats proxy` gives it. docs/statistics.md explains them.
namespace mcring::telemetry {

template <typename Name>
struct Metric {
  Name id;
  std::string_view name;
};

enum class PoolStat {
  curr_connections,
  total_connections,
  rejected_connections,
  client_eof,
  client_errors,
  clients_evicted,
  failed_handshakes,
  failed_logins,
  requests,
  hits,
  misses,
  bad_requests,
  failed_reads,
  failed_writes,
  failovers,
  refetches,
  handovers,
  read_repairs,
  disagreements,
  cache_hits,
  rebalanced_keys,
  rebalanced_bytes,
  count_,
};

constexpr Metric<PoolStat> kPoolMetrics[] = {
    {PoolStat::curr_connections, "curr_connections"},
    {PoolStat::total_connections, "total_connections"},
    {PoolStat::rejected_connections, "rejected_connections"},
    {PoolStat::client_eof, "client_eof"},
    {PoolStat::client_errors, "client_errors"},
    {PoolStat::clients_evicted, "clients_evicted"},
    {PoolStat::failed_handshakes, "failed_handshakes"},
    {PoolStat::failed_logins, "failed_logins"},
    {PoolStat::requests, "requests"},
    {PoolStat::hits, "hits"},
    {PoolStat::misses, "misses"},
    {PoolStat::bad_requests, "bad_requests"},
    {PoolStat::failed_reads, "failed_reads"},
    {PoolStat::failed_writes, "failed_writes"},
    {PoolStat::failovers, "failovers"},
    {PoolStat::refetches, "refetches"},
    {PoolStat::handovers, "handovers"},
    {PoolStat::read_repairs, "read_repairs"},
    {PoolStat::disagreements, "disagreements"},
    {PoolStat::cache_hits, "cache_hits"},
    {PoolStat::rebalanced_keys, "rebalanced_keys"},
    {PoolStat::rebalanced_bytes, "rebalanced_bytes"},
};
static_assert(std::size(kPoolMetrics) == static_cast<size_t>(PoolStat::count_));

enum class ServerStat {
  connections,
  connects,
  requests,
  commands,
  replies,
  hits,
  misses,
  reply_microseconds,
  bytes_sent,
  bytes_received,
  unsent,
  unsent_bytes,
  in_flight,
  in_flight_bytes,
  timeouts,
  closes,
  errors,
  count_,
};

constexpr Metric<ServerStat> kServerMetrics[] = {
    {ServerStat::connections, "connections"}, {ServerStat::connects, "connects"},
    {ServerStat::requests, "requests"},       {ServerStat::commands, "commands"},
    {ServerStat::replies, "replies"},         {ServerStat::hits, "hits"},
    {ServerStat::misses, "misses"},           {ServerStat::reply_microseconds, "reply_microseconds"},
    {ServerStat::bytes_sent, "bytes_sent"},   {ServerStat::bytes_received, "bytes_received"},
    {ServerStat::unsent, "unsent"},           {ServerStat::unsent_bytes, "unsent_bytes"},
    {ServerStat::in_flight, "in_flight"},     {ServerStat::in_flight_bytes, "in_flight_bytes"},
    {ServerStat::timeouts, "timeouts"},       {ServerStat::closes, "closes"},
    {ServerStat::errors, "errors"},
};
static_assert(std::size(kServerMetrics) == static_cast<size_t>(ServerStat::count_));

}  // namespace mcring::telemetry
