#include "routing/routes/search.h"

#include "routing/routes/items.h"

namespace mcring::routing {
namespace {

// Where to send the read, in order.
std::vector<Target> candidates(Errand& errand) {
  const bool may_create = errand.request().effect != protocol::Effect::none;
  std::vector<Target> targets;
  for (const Place& place : errand.places()) {
    if (has_item(place) && (place.is_copy() || !may_create)) targets.push_back(place.target);
  }
  // The item may have been on its way from a former owner, and so been seen at neither end.
  if (may_create || !errand.former_owners().empty()) {
    const auto empty = std::ranges::find_if(errand.places(), is_empty_copy);
    if (empty != errand.places().end()) targets.push_back(empty->target);
  }
  return targets;
}

}  // namespace

// The first look does not hold the key, or reads of one that is nowhere would have to queue.
Task<> find_and_mend(Errand& errand) {
  errand.locate();
  co_await look(errand.router(), errand.key(), errand.places());
  const bool being_replaced = !errand.former_owners().empty() &&
                              std::ranges::none_of(errand.places(), has_item) &&
                              errand.router().context().process.guard.is_held(errand.key());
  if (!being_replaced && !needs_mending(errand.places())) co_return;
  if (co_await errand.hold()) co_await mend(errand.router(), errand.key(), errand.places());
  errand.release();
}

Task<> search(Errand& errand) {
  co_await find_and_mend(errand);
  // A place that is down does not turn the owner's miss into an error.
  bool missed = std::ranges::any_of(errand.places(), is_empty_copy) &&
                errand.request().effect == protocol::Effect::none;
  Failure failure = Failure::ejected;
  const std::vector<Target> targets = candidates(errand);
  for (const Target& target : targets) {
    Call read = errand.command();
    co_await errand.run(read, target);
    const bool unanswered =
        read.failure != Failure::none && read.failure != Failure::no_room && read.failure != Failure::no_meta;
    if (!unanswered && !is_miss(read.code)) co_return errand.answer(read);
    if (read.failure == Failure::no_room) co_return errand.answer(read);
    missed |= !unanswered;
    failure = read.failure;
  }
  if (missed) co_return errand.miss();
  errand.fail(failure);
}

}  // namespace mcring::routing
