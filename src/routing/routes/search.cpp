#include "routing/routes/search.h"

#include "routing/routes/items.h"

namespace mcring::routing {
namespace {

// Where to send the read, in order. One that may create the item goes only to a copy.
std::vector<Target> candidates(Errand& errand) {
  const bool may_create = errand.request().effect != protocol::Effect::none;
  std::vector<Target> targets;
  for (const Place& place : errand.places()) {
    if (has_item(place) && (place.is_copy() || !may_create)) targets.push_back(place.target);
  }
  const auto empty = std::ranges::find_if(errand.places(), is_empty_copy);
  if (may_create && empty != errand.places().end()) targets.push_back(empty->target);
  return targets;
}

// Answers the errand, unless it is a miss: then this returns true.
Task<bool> read_in_vain(Errand& errand) {
  // A place that is down does not turn the owner's miss into an error.
  bool missed = std::ranges::any_of(errand.places(), is_empty_copy) &&
                errand.request().effect == protocol::Effect::none;
  Failure failure = Failure::ejected;
  const std::vector<Target> targets = candidates(errand);
  for (const Target& target : targets) {
    Call read = errand.command();
    co_await errand.run(read, target);
    if (read.failure == Failure::none
            ? !is_miss(read.code)
            : read.failure == Failure::no_room || read.failure == Failure::no_meta) {
      errand.answer(read);
      co_return false;
    }
    missed |= read.failure == Failure::none;
    failure = read.failure;
  }
  if (!missed) errand.fail(failure);
  co_return missed;
}

}  // namespace

// It starts without holding the key, or reads of one that is nowhere would have to queue.
Task<> search(Errand& errand) {
  Guard& guard = errand.router().context().process.guard;
  const uint64_t mark = guard.mark(errand.key());
  errand.locate();
  const bool was_moving = !errand.router().plan().eras.empty();
  co_await look(errand.router(), errand.key(), errand.places());
  // A read that creates the item must not do so beside one that is on its way.
  if (needs_mending(errand.places()) || (was_moving && errand.request().effect != protocol::Effect::none)) {
    if (co_await errand.hold()) co_await mend(errand.router(), errand.key(), errand.places());
  }
  if (errand.request().effect == protocol::Effect::none) errand.release();
  bool missed = co_await read_in_vain(errand);
  errand.release();

  // An item that was moving meanwhile may have been seen at neither end.
  const bool is_moving = was_moving || !errand.router().latest()->plan().eras.empty();
  if (missed && is_moving && guard.was_held_since(errand.key(), mark)) {
    if (co_await errand.hold()) {
      co_await mend(errand.router(), errand.key(), errand.places());
      missed = co_await read_in_vain(errand);
    }
  }
  if (missed) errand.miss();
}

}  // namespace mcring::routing
