#include "routing/drain.h"

#include "telemetry/log.h"

namespace mcring::routing {
namespace {

// A frozen server will run what its kernel has received whether or not we reset the connection, so patience
// runs out only while the server is answering.
Task<> watch(Loop& loop, std::shared_ptr<Server> server, std::shared_ptr<Transport> connection,
             Ledger::Drain drain) {
  constexpr Duration kStep = 10ms;
  connection->drain();
  // Nobody is left to probe a server that a reload has removed.
  for (Duration patience = kDrainPatience; patience > 0s && !connection->is_drained();) {
    co_await Sleep(loop, kStep);
    if (server->is_answering() || server->is_retired()) patience -= kStep;
  }
  if (!connection->is_drained()) {
    log::warning("{}: resetting a connection with unanswered writes, which did not drain", server->title());
  }
  connection->close();
  server->end_drain(drain);
}

}  // namespace

void distrust_writes(Context& context, const std::shared_ptr<Server>& server, const CallQueue& sent,
                     std::shared_ptr<Transport>* connection) {
  Ledger::Drain drain = Ledger::kNoDrain;
  for (const Call* call = sent.empty() ? nullptr : &sent.front(); call != nullptr; call = call->next) {
    if (call->request.effect == protocol::Effect::none) continue;
    if (connection != nullptr && drain == Ledger::kNoDrain) {
      drain = server->begin_drain();
      context.tasks.spawn(watch(context.loop, server, std::move(*connection), drain));
    }
    if (!call->spares_item) {
      server->distrust(call->request.key, context.loop.now(), drain);
    } else if (drain != Ledger::kNoDrain) {
      server->hold_back(call->request.key, context.loop.now(), drain);
    }
  }
}

}  // namespace mcring::routing
