#include "routing/moving/newcomers.h"

#include "protocol/stats.h"
#include "protocol/words.h"
#include "routing/replies.h"
#include "telemetry/log.h"

namespace mcring::routing {

using protocol::Command;

Task<bool> find_aliases(const Router& router, uint32_t server) {
  Backend& backend = *router.backends()[server];
  const std::string key = own_key("alias");
  Call store{.request = {.command = Command::set, .exptime = 60, .key = key},
             .value = {router.context().memory, "\r\n"}};
  if (!co_await ask(backend, store)) co_return false;

  std::vector<Call> reads(router.backends().size());
  Replies replies(router.context());
  for (uint32_t i = 0; i < reads.size(); ++i) {
    reads[i].request = {.command = Command::get, .key = key};
    if (router.server(i).outage() == 0 && !router.server(i).is_alias_of(backend.server()))
      replies.ask(*router.backends()[i], reads[i]);
  }
  co_await replies;
  for (uint32_t i = 0; i < reads.size(); ++i) {
    if (reads[i].code != protocol::Code::value) continue;
    router.server(i).become_alias_of(backend.server());
    log::notice("{} is the same memcached as {}", backend.server().title(),
                router.server(i).address().text());
  }
  Call remove{.request = {.command = Command::remove, .key = key}};
  co_await ask(backend, remove);
  // One that has been removed is no key's destination.
  co_return std::ranges::all_of(std::span(reads).first(router.plan().servers.size()), &Call::succeeded);
}

Task<> inspect_newcomer(std::shared_ptr<const Router> router, uint32_t server) {
  Server& newcomer = router->server(server);
  Call call{.request = {.command = Command::stats}};
  if (!co_await ask(*router->backends()[server], call)) co_return;
  protocol::Stats stats;
  stats.add(call.reply.view());
  const uint64_t items = protocol::to_number<uint64_t>(stats.get("curr_items")).value_or(0);
  // Workers have started to store there. What they have sent is an upper bound.
  const bool had_items = items >= newcomer.counters().total(telemetry::ServerStat::requests);

  co_await find_aliases(*router, server);
  const bool is_alias =
      std::ranges::any_of(router->plan().known, [&newcomer](const std::shared_ptr<Server>& other) {
        return other.get() != &newcomer && other->is_alias_of(newcomer);
      });
  if (had_items && !is_alias) {
    log::warning(
        "{} joins with {} items already in it, which may be old values of its new keys; flush it unless that "
        "has just been done, or another proxy has just stored them",
        newcomer.title(), items);
  }
}

}  // namespace mcring::routing
