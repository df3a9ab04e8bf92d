#include "pool/key_op.h"

#include "pool/markers.h"

namespace mcring {

void KeyOp::locate() {
  if (const std::shared_ptr<const PoolView> latest = pool_->latest(); latest->snapshot().placement)
    pool_ = latest;
  locations_ = pool_->snapshot().locations_of(key());
  for (Location& location : locations_) {
    const Server& server = pool_->server(location.target.server_or_owner());
    if (&server == suspect_ || pool_->locks().is_behind(key(), server)) location.presence = Presence::failed;
  }
}

void KeyOp::drop_aliases() {
  for (const Location& copy : Locations(copies().begin(), copies().end())) {
    std::erase_if(locations_, [&](const Location& former) {
      return !former.is_copy() &&
             pool_->server(former.target.owner).is_alias_of(pool_->server(copy.target.owner));
    });
  }
}

Task<bool> KeyOp::lock() {
  Context& context = pool_->context();
  KeyLock& key_lock = lock_.emplace(pool_->locks(), context.scheduler, key());
  if (!co_await key_lock.acquire(lock_timeout(*pool_))) {
    unlock();
    co_return false;
  }
  locate();
  co_return true;
}

Task<ReadRepair> KeyOp::repair(Duration patience) {
  if (!pool_->snapshot().is_shared) co_return co_await read_repair(*pool_, key(), locations_);
  co_await probe(*pool_, key(), locations_);
  if (!needs_read_repair(locations_) || !may_copy(*pool_)) co_return ReadRepair();
  SharedLock lock(*pool_, key(), locations_);
  if (!co_await lock.acquire(patience)) co_return ReadRepair();
  forget_presence(locations_);
  co_await probe(*pool_, key(), locations_);
  const ReadRepair repaired = co_await copy_by_marker(*pool_, key(), locations_);
  co_await lock.release();
  co_return repaired;
}

ClientOp::ClientOp(const PoolView& pool, Call& client, const Server* suspect)
    : KeyOp(pool, client.request.key, suspect),
      charge_(pool.context().process.budget, kCoroutineBytes),
      client_(client),
      options_(client.request.options),
      request_(client.request) {
  request_.key = key();
  request_.options = options_;
  request_.hides_markers =
      pool.snapshot().is_shared && request_.spec().reads && request_.command != Command::me;
}

Call ClientOp::command(bool takes_value) {
  // If the outcome is unknown, a sole copy is current either way. With replicas the copies might differ, so
  // this one is deleted and the others keep the item.
  const bool spares_item = request_.effect == Effect::modify && pool().snapshot().copies == 1;
  Call call{.request = request_, .spares_item = spares_item, .reply = std::move(client_.reply)};
  if (takes_value) {
    call.value = std::move(client_.value);
  } else if (const size_t bytes = client_.value.size(); bytes > 0) {
    call.value = memory::Buffer(pool().context().memory, bytes, memory::Priority::small);
    if (call.value.capacity() > 0) call.value.append(client_.value.view());
  }
  return call;
}

Task<> ClientOp::run(Call& command, Target target) {
  CallGroup group(pool().context(), &client_);
  ask(group, pool(), command, target);
  co_await group;
  if (client_.is_internal) co_await return_win_token(pool(), command, target);
}

}  // namespace mcring
