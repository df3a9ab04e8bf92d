#include "pool/shared_change.h"

#include "pool/markers.h"
#include "pool/old_copies.h"

namespace mcring {
namespace {

// Whether the command may leave the key without an item, at once or within a second.
bool may_remove_item(const protocol::Request& request) {
  const auto is_brief = [](int64_t exptime) {
    return exptime < 0 || exptime == 1 || exptime > protocol::kLongestRelative;
  };
  return request.command == Command::remove || request.command == Command::md || is_brief(request.exptime) ||
         request.options.find(" T-") != std::string_view::npos ||
         is_brief(static_cast<int64_t>(protocol::number_after(" T", request.options)));
}

class SharedChange {
 public:
  explicit SharedChange(ClientOp& op) : op_(op) {}

  Task<> run() {
    Call command;
    Failure failure = co_await prepare();
    if (failure == Failure::none) failure = co_await clear_others();
    if (failure == Failure::none) co_await apply(command);
    const Failure ending = co_await end_markers(command);
    if (failure == Failure::none && command.has_reply()) failure = ending;
    failure == Failure::none ? op_.answer(command) : op_.fail(failure);
    co_await lock_.release();
    if (failure != Failure::none || !has_lost_marker_) co_return;
    forget_presence(locations_);
    co_await op_.repair();
  }

 private:
  struct Other {
    Location& location;
    Marker marker;
    Call fill;  // the client's `set` once more, if that is what the command is
  };

  // Takes the lock if the change needs it, brings the item home if the command depends on it, and chooses
  // where the command runs.
  Task<Failure> prepare() {
    if (const Failure failure = check_locations(); failure != Failure::none) co_return failure;
    const bool replaces = replaces_item(request_);
    if (!is_lock_certain())
      co_await probe(pool_, op_.key(), replaces ? op_.former_owners() : std::span(locations_));
    if (needs_lock()) {
      if (!co_await lock_.acquire(lock_timeout(pool_))) co_return Failure::overloaded;
      forget_presence(locations_);
      if (!replaces) co_await probe(pool_, op_.key(), locations_);
      if (request_.effect == Effect::modify)
        co_await copy_by_marker(pool_, op_.key(), locations_, protocol::token_of(request_));
    }
    if (const Failure failure = check_locations(); failure != Failure::none) co_return failure;
    auto chosen = std::ranges::find_if(locations_, has_item);
    if (chosen == locations_.end() || replaces) chosen = std::ranges::find_if(locations_, is_live_copy);
    place_ = &*chosen;
    if (!is_marked(*place_)) co_return Failure::none;
    // This proxy has the lock, so that marker's maker has gone.
    const bool is_removed = co_await remove_from(pool_, op_.key(), std::span(place_, 1));
    co_return is_removed ? Failure::none : Failure::ejected;
  }

  static bool is_live_copy(const Location& location) {
    return location.is_copy() && location.target.server && location.presence != Presence::failed;
  }

  // Refuses, before anything is removed, a change that could not be acknowledged.
  Failure check_locations() {
    const AgreedLayout* agreed = pool_.snapshot().agreed.get();
    for (Location& location : locations_) {
      const Server& server = pool_.server(location.target.server_or_owner());
      if (agreed == nullptr) continue;
      if (!location.target.server) {
        if (agreed->phase_of(location.target.owner) == Phase::paused) return Failure::ejected;
        continue;
      }
      // A write that has yet to land could be copied by another proxy, out of the ledger's reach.
      const bool is_in_doubt =
          server.repair.has_pending() && server.repair.key_state(op_.key()) == Ledger::KeyState::in_doubt;
      if (is_in_doubt || server.health.is_ejected()) location.presence = Presence::failed;
      if (location.presence == Presence::failed && !location.is_copy())
        return is_in_doubt ? Failure::in_doubt : Failure::ejected;
    }
    const auto live = static_cast<uint32_t>(std::ranges::count_if(locations_, is_live_copy));
    if (live >= std::max(pool_.snapshot().write_acks(op_.copies()), 1U)) return Failure::none;
    return op_.copies().size() > 1 ? Failure::too_few_copies : Failure::ejected;
  }

  // With replicas, an empty first copy could be refilled from one that an overlapping change has left old.
  bool is_lock_certain() const {
    const auto is_unread = [](const Location& location) {
      return location.role == Location::Role::leftover && location.target.server;
    };
    return locations_.size() > 1 &&
           (!pool_.snapshot().is_calm() || std::ranges::any_of(locations_, is_unread) ||
            (op_.copies().size() > 1 && may_remove_item(request_)));
  }

  // Once the former owners lack the key they never have it again, and nothing is left to move.
  bool needs_lock() const {
    const auto is_occupied = [](const Location& location) {
      return has_item(location) || is_marked(location);
    };
    return is_lock_certain() || std::ranges::any_of(op_.former_owners(), is_occupied) ||
           is_marked(locations_[0]) ||
           (!has_item(locations_[0]) && std::ranges::any_of(locations_, has_item));
  }

  // Nobody copies to a leftover location, unless it is a replica to a proxy that is a step away.
  bool needs_marker(const Location& location) const {
    return location.role != Location::Role::leftover || op_.copies().size() > 1 ||
           std::ranges::any_of(pool_.snapshot().previous_rings,
                               [](const auto& ring) { return ring.copies > 1; });
  }

  Task<Failure> clear_others() {
    std::vector<Location*> to_delete;
    CallGroup group(pool_.context());
    for (Location& location : locations_) {
      const bool is_empty =
          !location.is_copy() && location.presence == Presence::lacks && pool_.snapshot().is_calm();
      if (&location == place_ || is_empty) continue;
      if (!location.target.server || location.presence == Presence::failed) {
        put_in_ledger(location);
      } else if (needs_marker(location)) {
        others_.emplace_back(Other{location, {pool_, op_.key(), location.target}})
            .marker.place(group, Command::set);
      } else {
        to_delete.push_back(&location);
      }
    }
    co_await delete_on(to_delete);
    co_await group;
    // A server that is full refuses a marker, and may keep its item.
    to_delete.clear();
    for (Other& other : others_) {
      if (other.marker.failure() != Failure::none) {
        give_up_on(other.location);
      } else if (!other.marker.is_placed()) {
        to_delete.push_back(&other.location);
      }
    }
    std::erase_if(others_, [](const Other& other) { return !other.marker.is_placed(); });
    co_await delete_on(to_delete);
    co_return check_locations();
  }

  Task<> apply(Call& command) {
    for (Other& other : others_) {
      if (request_.command == Command::set && other.location.is_copy()) other.fill = op_.command(false);
    }
    command = op_.command();
    co_await op_.run(command, place_->target);
    connects_ = count_connects();
  }

  Task<Failure> end_markers(const Call& command) {
    const FlushGate::Work pass(pool_.state().flush_gate);
    const bool has_copies =
        command.has_reply() && place_->is_copy() && pass.is_clear() &&
        std::ranges::any_of(others_, [](const Other& other) { return other.location.is_copy(); });
    const bool repeats_set = request_.command == Command::set && command.code == Code::stored;
    Fetched result{.token = protocol::token_of(request_)};
    if (has_copies && !repeats_set) co_await fetch(pool_, op_.key(), place_->target, result);
    CallGroup group(pool_.context());
    for (Other& other : others_) {
      const bool fills = has_copies && other.location.is_copy() && may_store_copy(pool_);
      if (fills && repeats_set) {
        other.marker.fill(group, std::move(other.fill));
      } else if (fills && result.item && result.item->can_be_copied()) {
        other.marker.fill(group, *result.item);
      } else {
        other.marker.release(group);
      }
    }
    co_await group;

    std::vector<Location*> spoilt;
    for (Other& other : others_) {
      if (other.marker.failure() != Failure::none) {
        give_up_on(other.location);
      } else if (!other.marker.has_ended()) {
        spoilt.push_back(&other.location);
      }
    }
    if (spoilt.empty() || !command.has_reply()) co_return check_locations();
    co_return co_await make_up_for(spoilt);
  }

  // Something has replaced these markers, perhaps a copy from before the command. That could have got back to
  // the command's own server only if the lock has lapsed or the server has restarted.
  Task<Failure> make_up_for(const std::vector<Location*>& spoilt) {
    has_lost_marker_ = true;
    co_await delete_on(spoilt);
    place_->presence = Presence::unseen;
    co_await probe(pool_, op_.key(), std::span(place_, 1));
    const bool has_kept_lock = co_await lock_.release();
    if (place_->presence == Presence::failed || count_connects() != connects_ || !has_kept_lock)
      co_return Failure::in_doubt;
    co_return check_locations();
  }

  Task<> delete_on(const std::vector<Location*>& locations) {
    std::vector<InternalCall> calls(locations.size());
    CallGroup group(pool_.context());
    for (size_t i = 0; i < calls.size(); ++i) {
      Target target = locations[i]->target;
      target.fence = nullptr;
      calls[i].delete_item(op_.key());
      calls[i].ignores_ledger = true;
      ask(group, pool_, calls[i], target);
    }
    co_await group;
    for (size_t i = 0; i < calls.size(); ++i) {
      if (!calls[i].succeeded()) give_up_on(*locations[i]);
    }
  }

  void give_up_on(Location& location) {
    location.presence = Presence::failed;
    if (check_locations() == Failure::none) put_in_ledger(location);
  }

  // A server that is returning gets no more keys in its ledger, since it is a location of its own.
  void put_in_ledger(const Location& location) const {
    const AgreedLayout* agreed = pool_.snapshot().agreed.get();
    const Target& target = location.target;
    if (agreed == nullptr) return pool_.note_undelivered(protocol::deletion_of(op_.key()), target);
    if (target.server) pool_.server(*target.server).repair.must_delete(op_.key(), pool_.now());
    if (agreed->phase_of(target.owner) == Phase::out)
      pool_.server(target.owner).repair.must_delete(op_.key(), pool_.now());
  }

  uint64_t count_connects() const {
    Server& server = pool_.server(place_->target.server_or_owner());
    return server.counters.of_thread(pool_.context().index).get(ServerStat::connects);
  }

  ClientOp& op_;
  const PoolView& pool_ = op_.pool();
  const protocol::Request& request_ = op_.request();
  Locations& locations_ = op_.locations();
  SharedLock lock_{pool_, op_.key(), locations_};
  Location* place_ = nullptr;  // where the command runs
  std::list<Other> others_;    // the locations that have markers
  uint64_t connects_ = 0;
  bool has_lost_marker_ = false;
};

}  // namespace

Task<> change_shared_key(ClientOp& op) {
  // A marker on one address would replace the item on an alias. A cluster's view has no aliases.
  if (!op.pool().snapshot().agreed && !op.former_owners().empty()) {
    co_await await_identities(op.pool(), op.locations());
    op.locate();
  }
  SharedChange change(op);
  co_await change.run();
}

}  // namespace mcring
