#include "pool/multi_copy.h"

#include "pool/fallback_read.h"
#include "pool/handover.h"
#include "pool/quorum_read.h"
#include "pool/replicas.h"
#include "pool/shared_change.h"

namespace mcring {
namespace {

Task<> change(ClientOp& op) {
  if (!co_await op.lock()) {
    op.pool().note_undelivered(op.request());
    co_return op.fail(Failure::overloaded);
  }
  if (op.pool().snapshot().is_shared) co_return co_await change_shared_key(op);
  std::optional<Target> stays_on;
  if (!op.former_owners().empty()) stays_on = co_await migrate_for_write(op);
  if (!stays_on && op.copies().size() > 1) {
    Task<> write = op.request().effect == Effect::overwrite ? write_all_copies(op) : decide_on_one_copy(op);
    co_return co_await write;
  }
  Call command = op.command();
  const Target target = stays_on.value_or(op.copies()[0].target);
  co_await op.run(command, target);
  op.answer(command);
}

Task<> carry_out(const PoolView& pool, Call& call, const Server* suspect) {
  ClientOp op(pool, call, suspect);
  // An `mg` that only asks for the win token changes no value. Hot keys get many of them, so they do not
  // queue for the lock as changes do. But it may create an item, which other proxies have to allow for.
  const bool reads =
      call.request.effect == Effect::none ||
      (call.request.command == Command::mg && !call.request.has_flag('T') && !pool.snapshot().is_shared);
  if (!reads) co_return co_await change(op);
  bool is_open = true;
  if (pool.snapshot().read_acks() > 1) is_open = co_await quorum_read(op);
  if (is_open) co_await fallback_read(op);
}

}  // namespace

void send_multi_copy(const PoolView& pool, Call& call, const Server* suspect) {
  pool.context().tasks.spawn(carry_out(pool, call, suspect));
}

}  // namespace mcring
