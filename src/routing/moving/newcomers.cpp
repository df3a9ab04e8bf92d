#include "routing/moving/newcomers.h"

#include <deque>

#include "protocol/stats.h"
#include "protocol/words.h"
#include "routing/replies.h"
#include "telemetry/log.h"

namespace mcring::routing {
namespace {

using protocol::Command;

// A silent server must not hold up what the others have said.
constexpr Duration kFirstResultsAfter = 20ms;

// Each address offers its own number under one key, and reads the key back. Aliases read the same number.
struct Ballot {
  Backend* backend;
  uint64_t epoch;
  Call offer;
  Call read;
};

void count_ballots(const std::deque<Ballot>& ballots) {
  std::map<std::string_view, std::vector<const Ballot*>> groups;
  for (const Ballot& ballot : ballots) {
    Identity& identity = ballot.backend->server().identity();
    if (!ballot.read.has_reply()) continue;
    if (ballot.read.code == protocol::Code::value) {
      groups[ballot.read.reply.view()].push_back(&ballot);
    } else {  // It is full, and asking again would tell no more.
      identity.learn(ballot.epoch, identity.process(), identity.has_alias());
    }
  }
  std::set<uint64_t> taken;
  for (const auto& [reply, group] : groups) {
    // A group keeps its number if it can, so that known aliases never look apart meanwhile.
    const auto elder = std::ranges::find_if(
        group, [](const Ballot* ballot) { return ballot->backend->server().identity().has_alias(); });
    const Server& first = (elder != group.end() ? *elder : group.front())->backend->server();
    const uint64_t process = taken.insert(first.identity().process()).second ? first.identity().process()
                                                                             : Identity::new_process();
    for (const Ballot* ballot : group) {
      Server& server = ballot->backend->server();
      if (!server.is_alias_of(first))
        log::notice("{} is the same memcached as {}", server.title(), first.address().text());
      server.identity().learn(ballot->epoch, process, group.size() > 1);
    }
  }
}

}  // namespace

Task<bool> find_aliases(std::shared_ptr<const Router> router) {
  Context& context = router->context();
  const std::string key = own_key("alias");
  std::deque<Ballot> ballots;
  std::set<const Backend*> asked;
  Replies replies(context);
  for (const std::shared_ptr<Backend>& backend : router->backends()) {
    const Server& server = backend->server();
    if ((server.outage() != 0 && !server.is_answering()) || !asked.insert(backend.get()).second) continue;
    const std::string block = fmt::format("{}\r\n", ballots.size());
    Ballot& ballot = ballots.emplace_back(Ballot{backend.get(), server.identity().epoch()});
    ballot.offer.request = {.command = Command::add,
                            .value_length = static_cast<uint32_t>(block.size() - 2),
                            .exptime = 60,
                            .key = key};
    ballot.offer.value = {context.memory, block};
    ballot.read.request = {.command = Command::get, .key = key};
    replies.ask(*backend, ballot.offer).ask(*backend, ballot.read);
  }
  const auto have_all_answered = [&replies] { return replies.await_ready(); };
  if (!co_await until(context.loop, kFirstResultsAfter, have_all_answered)) count_ballots(ballots);
  co_await replies;
  count_ballots(ballots);

  std::set<const Server*> told;
  for (Ballot& ballot : ballots) {
    if (ballot.read.succeeded() && !is_miss(ballot.read.code)) told.insert(&ballot.backend->server());
    if (ballot.offer.code != protocol::Code::stored) continue;
    ballot.offer = {.request = {.command = Command::remove, .key = key}};
    replies.ask(*ballot.backend, ballot.offer);
  }
  co_await replies;
  co_return std::ranges::all_of(router->plan().servers,
                                [&told](const auto& server) { return told.contains(server.get()); });
}

Task<> inspect_newcomer(std::shared_ptr<const Router> router, uint32_t server) {
  using telemetry::ServerStat;
  Context& context = router->context();
  Server& newcomer = router->server(server);
  Call call{.request = {.command = Command::stats}};
  if (!co_await ask(*router->backends()[server], call)) co_return;
  protocol::Stats stats;
  stats.add(call.reply.view());
  const uint64_t items = protocol::to_number<uint64_t>(stats.get("curr_items")).value_or(0);
  // Workers have started to store there. What they have sent is an upper bound.
  const uint64_t sent = newcomer.counters().total(ServerStat::requests) -
                        newcomer.counters().of_thread(context.index).get(ServerStat::requests);
  if (items <= sent) co_return;

  const auto is_compared = [&] {
    return std::ranges::all_of(router->plan().known, [](const std::shared_ptr<Server>& other) {
      return other->identity().is_known() || !other->is_answering();
    });
  };
  co_await until(context.loop, router->settings().timeout, is_compared);
  if (newcomer.identity().has_alias()) co_return;
  log::warning(
      "{} joins with {} items already in it, which may be old values of its new keys; flush it unless that "
      "has just been done, or another proxy has just stored them",
      newcomer.title(), items);
}

}  // namespace mcring::routing
