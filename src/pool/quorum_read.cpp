#include "pool/quorum_read.h"

#include <list>

namespace mcring {
namespace {

// What the copies that answered have. Stand-ins are left out, since they hold only what has been written
// lately.
struct Poll {
  struct Vote {
    Location location;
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
  // Two kinds of difference are no disagreement: an item that cannot be copied is kept on one server, and the
  // copies of any other item expire a little before it does. In a shared pool, nor is a copy that is
  // missing, since every change leaves a marker there for a moment.
  bool is_unanimous(bool is_shared) const {
    const auto lacking = static_cast<size_t>(
        std::ranges::count_if(votes, [](const Vote& vote) { return !vote.fetched.item; }));
    const auto is_exempt = [&](const Vote& vote) {
      const std::optional<protocol::Item>& item = vote.fetched.item;
      return item && (!item->can_be_copied() || ((is_shared || item->may_have_outlived_copies()) &&
                                                 support(vote) + lacking == votes.size()));
    };
    return votes.empty() || support(votes.front()) == votes.size() || std::ranges::any_of(votes, is_exempt);
  }

  std::list<Vote> votes;
  Locations silent;
};

// Asks further copies in place of those that fail.
Task<> take_poll(ClientOp& op, size_t wanted, Poll& poll) {
  const std::span<Location> copies = op.copies();
  for (size_t next = 0; poll.votes.size() < wanted && next < copies.size();) {
    TaskGroup fetches(op.pool().scheduler());
    for (; poll.votes.size() < wanted && next < copies.size(); ++next) {
      if (!copies[next].target.is_home() || copies[next].presence == Presence::failed) {
        poll.silent.push_back(copies[next]);
        continue;
      }
      Poll::Vote& vote = poll.votes.emplace_back();
      vote.location = copies[next];
      fetches.spawn(fetch(op.pool(), op.key(), vote.location.target, vote.fetched));
    }
    co_await fetches;
    poll.votes.remove_if([&poll](const Poll::Vote& vote) {
      if (!vote.fetched.call.succeeded())
        poll.silent.push_back({vote.location.target, Location::Role::copy, Presence::failed});
      return !vote.fetched.call.succeeded();
    });
  }
}

// Nothing says which value is the newer, so one that most copies have is kept, and otherwise none.
Task<> reconcile(ClientOp& op, Poll& poll) {
  Locations dissenters = poll.silent;
  for (const Poll::Vote& vote : poll.votes) {
    if (2 * poll.support(vote) <= op.copies().size()) dissenters.push_back(vote.location);
  }
  dissenters.insert(dissenters.end(), op.former_owners().begin(), op.former_owners().end());
  co_await remove_from(op.pool(), op.key(), dissenters);
  co_await op.repair();
  op.pool().tally().add(PoolStat::disagreements);
}

}  // namespace

Task<bool> quorum_read(ClientOp& op) {
  op.locate();
  size_t wanted = op.pool().snapshot().read_acks();
  const bool is_shared = op.pool().snapshot().is_shared;
  Poll poll;
  co_await take_poll(op, wanted, poll);

  // A write that is under way looks like a disagreement, so the copies are compared again under the key's
  // lock.
  if (poll.votes.size() < wanted || !poll.is_unanimous(is_shared)) {
    poll = {};
    if (co_await op.lock()) {
      wanted = op.pool().snapshot().read_acks();
      // A copy that a ring edit has just added is empty, which is no disagreement, so it is filled first.
      if (!op.pool().snapshot().previous_rings.empty()) co_await op.repair();
      co_await take_poll(op, op.copies().size(), poll);
    }
    if (poll.votes.size() >= wanted && !poll.is_unanimous(is_shared)) {
      co_await reconcile(op, poll);
      op.miss();
      co_return false;
    }
    op.unlock();
  }
  if (poll.votes.size() < wanted) {
    op.fail(Failure::too_few_copies);
    co_return false;
  }
  const bool may_be_elsewhere = is_shared || !op.pool().latest()->snapshot().previous_rings.empty();
  if (poll.votes.front().fetched.item || may_be_elsewhere || op.request().effect != Effect::none)
    co_return true;
  op.miss();
  co_return false;
}

}  // namespace mcring
