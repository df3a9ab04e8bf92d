#include "cluster/orders.h"

namespace mcring::cluster {
namespace {

std::string_view why_not_back(const Server& server) {
  if (server.agreed().must_be_emptied()) return "it has missed too much, so it has to be emptied first";
  return server.health.is_answering() ? "the members are still probing and repairing it"
                                      : "it does not answer";
}

}  // namespace

Task<Verdict> order_outage(Context& context, Member& member, Topology topology, Servers servers,
                           Note::Kind kind, Duration patience) {
  const bool holds = kind == Note::Kind::hold;
  for (const auto& server : servers) {
    const auto pool =
        std::ranges::find(topology, &server->pool(), [](const auto& it) { return it->state.get(); });
    if (!holds) server->repair.release();
    const Note note{(*pool)->settings.name, server->address.text(), kind};
    const bool is_sent = co_await member.send(note);
    if (!is_sent)
      co_return Verdict{false, std::vector<std::string>(
                                   1, "etcd did not take the request; see `mcring status`, and try again")};
  }
  topology.clear();
  // Every member has finished its changes on the server before the leader takes it from paused to out.
  const auto is_done = [holds](const std::shared_ptr<Server>& server) {
    const AgreedServer state = server->agreed();
    return state.is_held == holds && state.phase == (holds ? Phase::out : Phase::in);
  };
  const auto are_done = [&] { return std::ranges::all_of(servers, is_done); };
  Verdict verdict;
  verdict.succeeded = co_await poll_until(context.scheduler, patience, are_done);
  for (const auto& server : servers) {
    std::string outcome =
        holds ? "is out on every member until it is restored" : "is in the rotation on every member";
    if (!is_done(server)) {
      outcome = holds ? "will be taken out, but the cluster is held up; see `mcring status`"
                      : fmt::format("will return as soon as it can, but {}", why_not_back(*server));
    }
    verdict.lines.push_back(server->title() + " " + outcome);
  }
  co_return verdict;
}

}  // namespace mcring::cluster
