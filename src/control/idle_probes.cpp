#include "control/idle_probes.h"

#include "backend/internal_call.h"

namespace mcring {
namespace {

// This leaves a moment for names to resolve, and for a server that was started together with the proxy.
constexpr Duration kFirstProbeAfter = 1s;
// A large pool's connections and handshakes are spread out.
constexpr Duration kBetweenFirstProbes = 2ms;
constexpr Duration kBetweenLooks = 1s;

// Whether its monitor probes it, or keeps it out.
bool is_monitored(const Server& server) {
  return server.is_ejected() || server.is_unlisted || server.is_watched();
}

}  // namespace

void IdleProbes::follow(const Topology& topology, bool keeps_connections) {
  keeps_connections_ = keeps_connections;
  std::set<const Server*> wanted;
  Duration delay = kFirstProbeAfter;
  for (const auto& snapshot : topology) {
    for (const std::shared_ptr<Server>& server : snapshot->servers) {
      if (server->idle_probe.load() == 0s) continue;
      wanted.insert(server.get());
      const auto [entry, is_new] = watches_.try_emplace(server.get());
      if (is_new) entry->second.spawn(watch(server, delay += kBetweenFirstProbes));
    }
  }
  std::erase_if(watches_, [&wanted](const auto& entry) { return !wanted.contains(entry.first); });
}

Task<> IdleProbes::watch(std::shared_ptr<Server> server, Duration delay) {
  std::optional<Backend> backend;
  std::optional<Time> alive_at;  // absent at first, and after a failed probe
  uint64_t replies = 0;
  for (Duration pause = delay;;) {
    co_await Sleep(context_.scheduler, pause);
    const Duration interval = server->idle_probe;
    pause = std::min(interval, kBetweenLooks);
    const uint64_t before = std::exchange(replies, server->counters.total(ServerStat::replies));
    if (replies != before || is_monitored(*server)) {
      backend.reset();
      alive_at = context_.now();
    } else if (!alive_at || context_.now() - *alive_at >= interval) {
      if (!backend) backend.emplace(context_, server, dial_, &tally_);
      backend->reconfigure(server->timeout);
      const bool has_answered = co_await probe(*backend);
      alive_at = has_answered ? std::optional(context_.now()) : std::nullopt;
      if (!alive_at) pause /= 2;
      if (!keeps_connections_) backend.reset();
    }
  }
}

}  // namespace mcring
