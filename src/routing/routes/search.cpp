#include "routing/routes/search.h"

#include "routing/routes/items.h"

namespace mcring::routing {
namespace {

// Where to send the read, in order. One that may create the item does so only on a copy.
std::vector<Target> candidates(Errand& errand) {
  const bool may_create = errand.request().effect != protocol::Effect::none;
  std::vector<Target> targets;
  for (const Place& place : errand.places()) {
    if (has_item(place)) targets.push_back(place.target);
  }
  const auto empty = std::ranges::find_if(errand.places(), is_empty_copy);
  if (may_create && empty != errand.places().end()) targets.push_back(empty->target);
  return targets;
}

// Answers the errand if a place has the item. Otherwise returns why not: Failure::none for a miss.
Task<std::optional<Failure>> read_from_any(Errand& errand) {
  // A place that is down does not turn the owner's miss into an error.
  bool missed = std::ranges::any_of(errand.places(), is_empty_copy) &&
                errand.request().effect == protocol::Effect::none;
  Failure failure = Failure::ejected;
  const std::vector<Target> targets = candidates(errand);
  for (const Target& target : targets) {
    Call read = errand.command();
    co_await errand.run(read, target);
    if (read.failure == Failure::none ? !is_miss(read.code)
                                      : read.failure == Failure::no_room || is_unsupported(read.failure)) {
      errand.answer(read);
      co_return std::nullopt;
    }
    missed |= read.failure == Failure::none;
    failure = read.failure;
  }
  co_return missed ? Failure::none : failure;
}

}  // namespace

// It starts without holding the key, or reads of one that is nowhere would have to queue.
Task<> search(Errand& errand) {
  Guard& guard = errand.router().guard();
  const uint64_t mark = guard.mark(errand.key());
  errand.locate();
  const bool was_moving = !errand.router().plan().eras.empty();
  co_await look(errand.router(), errand.key(), errand.places());
  // A read that creates the item must not do so beside one that is on its way.
  if (needs_mending(errand.places()) ||
      (errand.request().effect != protocol::Effect::none && (was_moving || guard.is_held(errand.key())))) {
    if (co_await errand.hold()) co_await mend(errand.router(), errand.key(), errand.places());
  }
  if (errand.request().effect == protocol::Effect::none) errand.release();
  std::optional<Failure> in_vain = co_await read_from_any(errand);
  errand.release();

  // An item that was moving meanwhile may have been seen at neither end, or its server passed over as behind.
  const bool is_moving = was_moving || !errand.router().latest()->plan().eras.empty();
  if (in_vain && (is_moving || *in_vain != Failure::none) && guard.was_held_since(errand.key(), mark)) {
    if (co_await errand.hold()) {
      co_await mend(errand.router(), errand.key(), errand.places());
      in_vain = co_await read_from_any(errand);
    }
  }
  if (in_vain) *in_vain == Failure::none ? errand.miss() : errand.fail(*in_vain);
}

}  // namespace mcring::routing
