#include "pool/fallback_read.h"

#include "pool/markers.h"

namespace mcring {
namespace {

// Where to send the read, in order. A read that may create the item (`mg` with N) does so only where a copy
// belongs.
std::vector<Target> candidates(ClientOp& op) {
  const bool may_create = op.request().effect != Effect::none;
  std::vector<Target> targets;
  for (const Location& location : op.locations()) {
    if (has_item(location)) targets.push_back(location.target);
  }
  const auto empty = std::ranges::find_if(op.locations(), is_empty_copy);
  if (may_create && empty != op.locations().end()) targets.push_back(empty->target);
  return targets;
}

// Answers the client if some location has the item. Otherwise it returns why not, which is Failure::none for
// a miss.
Task<std::optional<Failure>> read_from_any(ClientOp& op) {
  // A location that is down does not turn the owner's miss into an error.
  bool missed = std::ranges::any_of(op.locations(), is_empty_copy) && op.request().effect == Effect::none;
  Failure failure = Failure::ejected;
  const std::vector<Target> targets = candidates(op);
  for (const Target& target : targets) {
    Call read = op.command();
    co_await op.run(read, target);
    if (read.failure == Failure::none ? !is_miss(read.code)
                                      : read.failure == Failure::no_room || is_unsupported(read.failure)) {
      op.answer(read);
      co_return std::nullopt;
    }
    missed |= read.failure == Failure::none;
    failure = read.failure;
  }
  co_return missed ? Failure::none : failure;
}

// Another proxy may have been moving the item, so that it was seen at neither end. It moves one way, so a
// second look finds it, unless a marker shows work under way or the proxies are between rings.
Task<std::optional<Failure>> read_after_other_proxies(ClientOp& op) {
  const auto has_source = [&op] {
    return std::ranges::count(op.former_owners(), Location::Role::source, &Location::role) > 0;
  };
  op.locate();
  co_await probe(op.pool(), op.key(), op.locations());
  std::optional<Failure> in_vain = co_await read_from_any(op);
  const bool is_certain = op.pool().snapshot().stage == Stage::settled &&
                          (!has_source() || std::ranges::all_of(op.locations(), [](const Location& location) {
                            return !is_marked(location) && !has_item(location);
                          }));
  if (!in_vain || is_certain) co_return in_vain;
  if (!co_await op.lock()) co_return in_vain;
  SharedLock lock(op.pool(), op.key(), op.locations());
  co_await lock.acquire(op.pool().settings().timeout);
  co_await probe(op.pool(), op.key(), op.locations());
  in_vain = co_await read_from_any(op);
  co_await lock.release();
  op.unlock();
  co_return in_vain;
}

}  // namespace

// The read starts without the key's lock, or all the reads of a key that is nowhere would have to queue.
Task<> fallback_read(ClientOp& op) {
  KeyLocks& locks = op.pool().locks();
  const uint64_t mark = locks.mark(op.key());
  op.locate();
  const bool was_moving = !op.pool().snapshot().previous_rings.empty();
  co_await probe(op.pool(), op.key(), op.locations());
  // A read that may create the item takes the lock too, or it could create one while the real item is being
  // moved.
  if (needs_read_repair(op.locations()) ||
      (op.request().effect != Effect::none && (was_moving || locks.is_locked(op.key())))) {
    if (co_await op.lock()) co_await op.repair();
  }
  if (op.request().effect == Effect::none) op.unlock();
  std::optional<Failure> in_vain = co_await read_from_any(op);
  op.unlock();

  // If somebody had the key locked meanwhile, the item may have been moving and seen at neither end, or its
  // server avoided as behind. So the read is done again under the lock.
  const bool is_moving = was_moving || !op.pool().latest()->snapshot().previous_rings.empty();
  if (in_vain && (is_moving || *in_vain != Failure::none) && locks.was_locked_since(op.key(), mark)) {
    if (co_await op.lock()) {
      co_await op.repair();
      in_vain = co_await read_from_any(op);
    }
  }
  if (in_vain && is_moving && op.pool().snapshot().is_shared) {
    op.unlock();
    in_vain = co_await read_after_other_proxies(op);
  }
  if (in_vain) *in_vain == Failure::none ? op.miss() : op.fail(*in_vain);
}

}  // namespace mcring
