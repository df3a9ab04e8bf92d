#include <list>

#include "routing/routes/handover.h"
#include "routing/routes/items.h"
#include "routing/routes/replicas.h"

namespace mcring::routing {
namespace {

// What the copies that answered have. Stand-ins are left out, since they hold only what has been written
// lately.
struct Poll {
  struct Vote {
    Place place;
    Fetched fetched;

    bool agrees_with(const Vote& other) const {
      const auto& [mine, theirs] = std::tie(fetched.item, other.fetched.item);
      return mine && theirs ? mine->flags == theirs->flags && mine->block == theirs->block : !mine && !theirs;
    }
  };

  size_t support(const Vote& vote) const {
    return static_cast<size_t>(
        std::ranges::count_if(votes, [&vote](const Vote& other) { return vote.agrees_with(other); }));
  }
  // An item that cannot be copied is kept on one server, and the copies of any other expire a little before
  // it.
  bool is_unanimous() const {
    const auto lacking = static_cast<size_t>(
        std::ranges::count_if(votes, [](const Vote& vote) { return !vote.fetched.item; }));
    const auto is_exempt = [&](const Vote& vote) {
      const std::optional<protocol::Item>& item = vote.fetched.item;
      return item && (!item->can_be_copied() ||
                      (item->may_have_outlived_copies() && support(vote) + lacking == votes.size()));
    };
    return votes.empty() || support(votes.front()) == votes.size() || std::ranges::any_of(votes, is_exempt);
  }

  std::list<Vote> votes;
  Places silent;
};

// Asks further copies in place of those that fail.
Task<> take_poll(Errand& errand, size_t wanted, Poll& poll) {
  const std::span<Place> copies = errand.copies();
  for (size_t next = 0; poll.votes.size() < wanted && next < copies.size();) {
    Group fetches(errand.router().context().loop);
    for (; poll.votes.size() < wanted && next < copies.size(); ++next) {
      if (!copies[next].target.is_home() || copies[next].sight == Place::Sight::failed) {
        poll.silent.push_back(copies[next]);
        continue;
      }
      Poll::Vote& vote = poll.votes.emplace_back();
      vote.place = copies[next];
      fetches.spawn(fetch(errand.router(), errand.key(), vote.place.target, vote.fetched));
    }
    co_await fetches;
    poll.votes.remove_if([&poll](const Poll::Vote& vote) {
      if (!vote.fetched.call.succeeded())
        poll.silent.push_back({vote.place.target, Place::Role::copy, Place::Sight::failed});
      return !vote.fetched.call.succeeded();
    });
  }
}

// Nothing says which value is the newer, so one that most copies have is kept, and otherwise none.
Task<> reconcile(Errand& errand, Poll& poll) {
  Places dissenters = poll.silent;
  for (const Poll::Vote& vote : poll.votes) {
    if (2 * poll.support(vote) <= errand.copies().size()) dissenters.push_back(vote.place);
  }
  dissenters.insert(dissenters.end(), errand.former_owners().begin(), errand.former_owners().end());
  co_await remove_from(errand.router(), errand.key(), dissenters);
  co_await mend(errand.router(), errand.key(), errand.places());
  errand.router().tally().add(telemetry::PoolStat::disagreements);
}

}  // namespace

Task<bool> compare_copies(Errand& errand) {
  errand.locate();
  size_t wanted = errand.router().plan().read_acks();
  Poll poll;
  co_await take_poll(errand, wanted, poll);

  // A write that is under way looks like a disagreement, so it has to show again with the key held.
  if (poll.votes.size() < wanted || !poll.is_unanimous()) {
    poll = {};
    if (co_await errand.hold()) {
      wanted = errand.router().plan().read_acks();
      // A new copy is empty, which is no disagreement.
      if (!errand.router().plan().eras.empty()) co_await mend(errand.router(), errand.key(), errand.places());
      co_await take_poll(errand, errand.copies().size(), poll);
    }
    if (poll.votes.size() >= wanted && !poll.is_unanimous()) {
      co_await reconcile(errand, poll);
      errand.miss();
      co_return false;
    }
    errand.release();
  }
  if (poll.votes.size() < wanted) {
    errand.fail(Failure::too_few_copies);
    co_return false;
  }
  const bool may_be_elsewhere = !errand.router().latest()->plan().eras.empty();
  if (poll.votes.front().fetched.item || may_be_elsewhere ||
      errand.request().effect != protocol::Effect::none)
    co_return true;
  errand.miss();
  co_return false;
}

}  // namespace mcring::routing
