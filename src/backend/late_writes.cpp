#include "backend/late_writes.h"

#include "telemetry/log.h"

namespace mcring {
namespace {

// Waits for the server to close an orphan. A frozen server will run what its kernel has received even if the
// proxy resets the connection, so the time runs only while the server answers others.
Task<> watch(Scheduler& scheduler, std::shared_ptr<Server> server, std::shared_ptr<Transport> connection,
             Ledger::OrphanId orphan) {
  constexpr Duration kStep = 10ms;
  connection->half_close();
  // A retired server has no monitor to find out whether it answers, so its time runs anyway.
  for (Duration patience = kOrphanTimeout; patience > 0s && !connection->is_finished();) {
    co_await Sleep(scheduler, kStep);
    if (server->health.is_answering() || server->is_retired) patience -= kStep;
  }
  if (!connection->is_finished()) {
    log::warning("{}: resetting a connection with unanswered writes, which did not drain", server->title());
  }
  connection->close();
  server->repair.remove_orphan(orphan);
}

}  // namespace

void record_late_writes(Context& context, const std::shared_ptr<Server>& server, const CallQueue& sent,
                        std::shared_ptr<Transport>* connection) {
  Ledger::OrphanId orphan = Ledger::kNoOrphan;
  for (const Call* call = sent.empty() ? nullptr : &sent.front(); call != nullptr; call = call->next) {
    if (call->request.effect == Effect::none) continue;
    if (connection != nullptr && orphan == Ledger::kNoOrphan) {
      orphan = server->repair.add_orphan();
      context.tasks.spawn(watch(context.scheduler, server, std::move(*connection), orphan));
    }
    if (!call->spares_item) {
      server->repair.must_delete(call->request.key, context.now(), orphan);
    } else if (orphan != Ledger::kNoOrphan) {
      server->repair.mark_in_doubt(call->request.key, context.now(), orphan);
    }
  }
}

}  // namespace mcring
