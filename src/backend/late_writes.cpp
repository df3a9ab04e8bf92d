#include "backend/late_writes.h"

#include "telemetry/log.h"

namespace mcring {
namespace {

// A frozen server will run what its kernel has received even if the proxy resets the connection, so the time
// runs only while the server answers others. A retired server has no monitor to find out whether it answers,
// so its time runs anyway.
Task<> wait_for_orphan(Scheduler& scheduler, const Server& server, const Transport* connection) {
  constexpr Duration kStep = 10ms;
  for (Duration patience = kOrphanTimeout;
       patience > 0s && (connection == nullptr || !connection->is_finished());) {
    co_await Sleep(scheduler, kStep);
    if (server.health.is_answering() || server.is_retired) patience -= kStep;
  }
}

Task<> watch(Scheduler& scheduler, std::shared_ptr<Server> server, std::shared_ptr<Transport> connection,
             Ledger::OrphanId orphan) {
  connection->half_close();
  co_await wait_for_orphan(scheduler, *server, connection.get());
  if (!connection->is_finished()) {
    log::warning("{}: resetting a connection with unanswered writes, which did not drain", server->title());
  }
  connection->close();
  server->repair.remove_orphan(orphan);
}

}  // namespace

Task<> outwait_orphan(Scheduler& scheduler, std::shared_ptr<Server> server, Ledger::OrphanId orphan) {
  co_await wait_for_orphan(scheduler, *server, nullptr);
  server->repair.remove_orphan(orphan);
}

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
  server->pool().commit_journal();
}

}  // namespace mcring
