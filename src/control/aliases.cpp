#include "control/aliases.h"

#include <deque>

#include "backend/internal_call.h"
#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

// Results are counted once after this time and again at the end, so that a silent server does not hold up the
// others.
constexpr Duration kFirstResultsAfter = 20ms;

// Each address tries to `add` its own number under one key, and reads the key back. Aliases read the same
// number.
struct AliasProbe {
  Backend* backend;
  uint64_t epoch;
  Call offer;
  Call read;
};

void group_aliases(const std::deque<AliasProbe>& probes) {
  std::map<std::string_view, std::vector<const AliasProbe*>> groups;
  for (const AliasProbe& probe : probes) {
    Identity& identity = probe.backend->server().identity;
    if (!probe.read.has_reply()) continue;
    if (probe.read.code == Code::value) {
      groups[probe.read.reply.view()].push_back(&probe);
    } else {  // The server is too full to store the key, and asking again would tell no more.
      identity.learn(probe.epoch, identity.process(), identity.has_alias());
    }
  }
  std::set<uint64_t> taken;
  for (const auto& [reply, aliases] : groups) {
    // Known aliases keep their process number, so that they never look like two servers meanwhile.
    const auto elder = std::ranges::find_if(
        aliases, [](const AliasProbe* probe) { return probe->backend->server().identity.has_alias(); });
    const Server& first = (elder != aliases.end() ? *elder : aliases.front())->backend->server();
    const uint64_t process =
        taken.insert(first.identity.process()).second ? first.identity.process() : Identity::new_process();
    for (const AliasProbe* probe : aliases) {
      Server& server = probe->backend->server();
      if (!server.is_alias_of(first))
        log::notice("{} is the same memcached as {}", server.title(), first.address.text());
      server.identity.learn(probe->epoch, process, aliases.size() > 1);
    }
  }
}

}  // namespace

Task<bool> find_aliases(std::shared_ptr<const PoolView> pool) {
  Context& context = pool->context();
  const std::string key = internal_key("alias");
  std::deque<AliasProbe> probes;
  std::set<const Backend*> asked;
  CallGroup group(context);
  for (const std::shared_ptr<Backend>& backend : pool->backends()) {
    const Server& server = backend->server();
    if ((server.is_ejected() && !server.health.is_answering()) || !asked.insert(backend.get()).second)
      continue;
    AliasProbe& probe = probes.emplace_back(AliasProbe{backend.get(), server.identity.epoch()});
    probe.offer = storage_call(context, Command::add, key, std::to_string(probes.size()), 60);
    probe.read.request = {.command = Command::get, .key = key};
    group.ask(*backend, probe.offer).ask(*backend, probe.read);
  }
  const auto have_all_answered = [&group] { return group.await_ready(); };
  if (!co_await poll_until(context.scheduler, kFirstResultsAfter, have_all_answered)) group_aliases(probes);
  co_await group;
  group_aliases(probes);

  std::set<const Server*> told;
  for (AliasProbe& probe : probes) {
    if (probe.read.succeeded() && !is_miss(probe.read.code)) told.insert(&probe.backend->server());
    if (probe.offer.code != Code::stored) continue;
    probe.offer = {.request = {.command = Command::remove, .key = key}};
    group.ask(*probe.backend, probe.offer);
  }
  co_await group;
  co_return std::ranges::all_of(pool->snapshot().servers,
                                [&told](const auto& server) { return told.contains(server.get()); });
}

Task<> warn_unless_empty(std::shared_ptr<const PoolView> pool, uint32_t server) {
  Context& context = pool->context();
  Server& joined = pool->server(server);
  const std::optional<protocol::Stats> stats = co_await read_stats(pool->backend(server));
  if (!stats) co_return;
  const uint64_t items = protocol::to_number<uint64_t>(stats->get("curr_items")).value_or(0);
  // Workers have already started to store items there. Their requests are an upper bound on how many.
  const uint64_t sent = joined.counters.total(ServerStat::requests) -
                        joined.counters.of_thread(context.index).get(ServerStat::requests);
  if (items <= sent) co_return;

  const auto is_compared = [&] { return pool->snapshot().are_identities_settled(); };
  co_await poll_until(context.scheduler, pool->settings().timeout, is_compared);
  if (joined.identity.has_alias()) co_return;
  log::warning(
      "{} joins with {} items already in it, which may be old values of its new keys; flush it unless that "
      "has just been done, or another proxy has just stored them",
      joined.title(), items);
}

}  // namespace mcring
