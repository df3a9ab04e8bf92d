#include "routes/pool_route.h"

#include "pool/broadcast.h"
#include "pool/multi_copy.h"
#include "pool/refill.h"
#include "pool/replicas.h"
#include "routes/key_dump.h"
#include "routes/lease_gate.h"

namespace mcring {
namespace {

// Whether the next start would know of each server that may have an old copy of the key, although the journal
// is broken. An empty key stands for all of them.
bool is_safe_without_journal(const PoolSnapshot& pool, std::string_view key) {
  const bool is_void = pool.state->journal->is_void();
  const auto is_covered = [is_void](const std::shared_ptr<Server>& server) {
    return (!server->is_ejected() && !server->repair.has_pending()) ||
           (is_void && server->repair.is_saved_as_behind);
  };
  if (key.empty() || !pool.placement) return std::ranges::all_of(pool.known, is_covered);
  // A journal that could not be emptied may say that a former stand-in's copy is current.
  const auto has_copy_to_delete = [key](const std::shared_ptr<Server>& server) {
    return server->repair.has_pending() && server->repair.key_state(key) != Ledger::KeyState::clean;
  };
  if (!is_void && std::ranges::any_of(pool.known, has_copy_to_delete)) return false;
  return std::ranges::all_of(pool.locations_of(key), [&](const Location& location) {
    return is_covered(pool.known[location.target.owner]);
  });
}

bool changes_items(const protocol::Request& request) {
  return request.effect != Effect::none || request.command == Command::flush_all;
}

class PoolRoute final : public Route {
 public:
  PoolRoute(std::shared_ptr<const PoolView> pool, bool is_given_keys)
      : Route(std::move(pool)), is_given_keys_(is_given_keys) {}

  // A key with one location goes straight to it. So does a read of any key, the first time.
  void choose_lane(RoutedCall& call) override {
    const protocol::Request& request = call.request;
    const bool changes = request.effect != Effect::none;
    call.versions = &snapshot_.state->versions;
    call.lane = {};
    if (!snapshot_.placement) return;
    if (changes ? is_spread_for_change(request.key) || pool().locks().is_locked(request.key) : call.asks_all)
      return;
    if (snapshot_.is_shared && request.spec().reads && !hide_markers(call.request)) return;
    if (changes || !snapshot_.has_had_replicas) {
      call.target = snapshot_.target_of(request.key);
    } else if (const std::optional<Target> copy = choose_copy(pool(), request)) {
      call.target = *copy;
    } else {
      return;
    }
    const Target& target = call.target;
    const bool may_meet_old_copy = target.epoch != 0 || target.fence != nullptr;
    const bool removes_old_copy =
        may_meet_old_copy && (target.epoch != 0 || !(replaces_item(request) || FencedGet::suits(request)));
    call.lane = {&pool().server(target.server_or_owner()), removes_old_copy,
                 !may_meet_old_copy && snapshot_.copies == 1};
  }

  bool send(RoutedCall& call) override {
    if (is_agreed_ && !gate_.is_open()) {
      if (const std::optional<bool> is_taken = gate_.hold(call)) return *is_taken;
    }
    if (is_agreed_ && call.request.effect != Effect::none && awaits_stand_in(call)) return false;
    if (call.lane.server != nullptr) {
      call.spares_item = call.request.effect == Effect::modify;
      if (call.target.fence != nullptr && !call.lane.removes_old_copy &&
          call.request.effect == Effect::none) {
        if (awaits_fence_check(pool(), call.target)) return false;
        call.fenced_get.begin(call, *std::exchange(call.target.fence, nullptr));
      }
      return send_direct(pool(), call, call.target);
    }
    if (call.request.spec().syntax == protocol::Syntax::keyless) {
      send_keyless(call);
    } else if (snapshot_.placement) {
      send_multi_copy(pool(), call, call.suspect);
    } else {
      call.fail(Failure::unresolved);  // DNS has yet to name any server.
    }
    return true;
  }

  Next on_answer(RoutedCall& call) override {
    // This comes first, since the member waits for the call's lock before it takes up a new lease.
    if (is_agreed_ && changes_items(call.request) && !gate_.is_open()) gate_.on_change_answered(call);
    call.locks.reset();
    if (call.fenced_get.is_under_way()) call.fenced_get.end(call, pool());
    if (call.failure != Failure::none &&
        (call.is_dropping ? call.failure == Failure::no_room : may_retry(call))) {
      call.was_retried |= !call.is_dropping;
      call.request.goes_alone |= call.failure == Failure::reply_lost;
      return Next::resend;
    }
    if (may_be_elsewhere(call)) {
      call.asks_all = true;
      call.suspect = call.failure == Failure::none ? nullptr : call.lane.server;
      return Next::fall_back;
    }
    finish(call);
    return Next::reply;
  }

  void give_up(RoutedCall& call, Failure why) override {
    pool().note_undelivered(call.request);
    call.failure = why;
    call.versions = &snapshot_.state->versions;  // The pool of its last attempt may have gone.
    finish(call);
  }

  // A change that was sent before its key moved takes the key's lock now, so that nobody copies the item from
  // under it. In a cluster every change does, and the member waits for those locks before the next step.
  void adopt(RoutedCall& call) override {
    const Server* server = call.lane.server;
    if (server == nullptr || call.request.effect == Effect::none || (call.locks && call.locks->in_pool) ||
        &server->pool() != &pool().state())
      return;
    if (snapshot_.agreed || (snapshot_.placement && snapshot_.is_spread(call.request.key)))
      call.adopted_locks().in_pool.emplace(pool().locks(), pool().scheduler(), call.request.key, *server);
  }

 private:
  // Inlined, it would make every call save registers that it does not need.
  [[gnu::noinline]] void send_keyless(RoutedCall& call) const {
    const std::optional<protocol::Dump> dump = protocol::dump_in(call.request);
    dump ? dump_keys(call, *dump, pool(), {{pool().shared_from_this()}})
         : broadcast(call, pool().shared_from_this());
  }

  // A stand-in that is also the key's former owner is its only location, and yet may have a marker.
  bool is_spread_for_change(std::string_view key) const {
    return snapshot_.is_spread(key) || (may_spread_ && snapshot_.agreed && !snapshot_.agreed->are_all_in &&
                                        !snapshot_.target_of(key).is_home());
  }

  // False for a read that cannot tell a marker from an item, and so has to probe first. A meta read pays for
  // the client flags only while the pool may have markers.
  bool hide_markers(protocol::Request& request) const {
    request.hides_markers =
        request.spec().syntax == protocol::Syntax::retrieval || may_spread_ || is_given_keys_;
    return request.command != Command::me || !std::exchange(request.hides_markers, false);
  }

  // When this member gives a server up, the others are usually about to, and a pause lasts milliseconds. So
  // at first a change waits for the stand-in.
  bool awaits_stand_in(const RoutedCall& call) const {
    const AgreedLayout& agreed = *snapshot_.agreed;
    const Duration timeout = snapshot_.settings.timeout;
    const auto is_going_out = [&](const Target& target) {
      if (!target.server)
        return agreed.phase_of(target.owner) == Phase::paused && pool().now() < agreed.adopted + timeout;
      const Health& health = pool().server(*target.server).health;
      return health.is_ejected() && pool().now() < health.ejected_at() + timeout;
    };
    if (call.lane.server != nullptr) return is_going_out(call.target);
    return std::ranges::any_of(snapshot_.locations_of(call.request.key), is_going_out, &Location::target);
  }

  // A call is retried once, and only if it cannot be applied twice: after the server had closed the
  // connection, or was ejected while the call waited for one. A read whose reply the server dropped for
  // another's sake goes again alone.
  bool may_retry(const RoutedCall& call) const {
    const protocol::Request& request = call.request;
    if (call.failure == Failure::reply_lost) return request.repeatable && !request.goes_alone;
    if (call.was_retried || call.lane.removes_old_copy || call.lane.server == nullptr) return false;
    if (call.failure == Failure::closed)
      return !call.was_sent || (request.repeatable && request.effect == Effect::none);
    return !call.was_sent && call.failure <= Failure::bad_reply && call.lane.server->is_ejected() &&
           snapshot_.settings.failover == config::Failover::next;
  }

  // Whether a replica or a former owner may have what this read did not get from one server.
  bool may_be_elsewhere(const RoutedCall& call) const {
    if (!may_spread_ || call.lane.server == nullptr || call.failure == Failure::no_contact ||
        call.request.effect != Effect::none)
      return false;
    const bool in_vain = call.failure == Failure::none
                             ? is_miss(call.code) || call.code == Code::server_error
                             : call.failure != Failure::no_room && !is_unsupported(call.failure);
    return in_vain && snapshot_.placement && snapshot_.is_spread(call.request.key);
  }

  void finish(RoutedCall& call) {
    const protocol::Request& request = call.request;
    if (journal_ != nullptr && changes_items(request)) save_before_answering(call);
    // A server's own error for a read counts as a failure, since the read may have been merged with another
    // client's.
    if (call.failure != Failure::none || (call.code == Code::server_error && request.spec().reads))
      report_failure(call);
    if (request.effect != Effect::none) call.versions->on_change(request.key);
    if (may_spread_ && request.spec().reads && call.succeeded() && !is_miss(call.code))
      refill_.on_hit(request.key);
    if (--until_sample_ == 0) sample(call);
  }

  // A change is acknowledged only if the next start would know of each server that has missed it.
  void save_before_answering(RoutedCall& call) {
    if (!journal_->commit() && call.succeeded() && !is_safe_without_journal(snapshot_, call.request.key))
      call.failure = Failure::unsaved;
    if (journal_->has_unwritten()) pool().scheduler().post(write_journal_);
  }

  void write_journal() { journal_->write(); }

  void report_failure(RoutedCall& call) const {
    Context& context = pool().context();
    const bool reads = call.request.spec().reads;
    if (!call.is_abandoned || call.failure != Failure::no_room) {
      pool().tally().add(reads ? PoolStat::failed_reads : PoolStat::failed_writes);
      pool().state().failures.of_thread(context.index).add(call.failure);
      call.has_failed = true;
    }
    if (reads && !call.request.is_touch && snapshot_.settings.read_errors == config::ReadErrors::miss &&
        !is_unsupported(call.failure) && call.failure != Failure::no_route) {
      make_miss(call, context.memory);
    } else if (call.failure != Failure::none) {
      call.code = Code::server_error;
      call.reply = memory::Buffer(context.memory, error_line(call.failure));
    }
  }

  void sample(RoutedCall& call) {
    until_sample_ = HotKeys::next_gap(pool().context().random);
    const size_t bytes = call.reply.size() + call.request.value_length;
    if (!call.request.key.empty())
      call.is_hot =
          pool().state().hot_keys.sample(pool().context().index, call.request.key, bytes, pool().now());
  }

  const PoolSnapshot& snapshot_ = pool().snapshot();
  const bool may_spread_ = snapshot_.copies > 1 || !snapshot_.previous_rings.empty();
  const bool is_agreed_ = snapshot_.agreed != nullptr;
  const bool is_given_keys_;
  LeaseGate gate_{pool()};
  journal::Journal* const journal_ = snapshot_.state->journal;
  Job write_journal_ = Job::calling<&PoolRoute::write_journal>(this);
  Refill refill_{pool()};
  uint32_t until_sample_ = HotKeys::next_gap(pool().context().random);
};

}  // namespace

std::shared_ptr<Route> make_pool_route(std::shared_ptr<const PoolView> pool, bool is_given_keys) {
  return std::make_shared<PoolRoute>(std::move(pool), is_given_keys);
}

}  // namespace mcring
