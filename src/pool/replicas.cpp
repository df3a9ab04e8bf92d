#include "pool/replicas.h"

namespace mcring {
namespace {

// A CAS value means something only to the server that gave it.
bool shows_cas(const protocol::Request& request) {
  return request.command == Command::gets || request.has_flag('c') ||
         (request.command == Command::mg && request.has_flag('C'));
}

// The record of an item's use, which `me` and the flags h and l show, is also each server's own.
bool needs_first_copy(const protocol::Request& request) {
  return shows_cas(request) || request.command == Command::me || request.has_flag('h') ||
         request.has_flag('l');
}

bool has_changed_item(const Call& call) {
  constexpr uint32_t kChanged = protocol::any_of(Code::stored, Code::deleted, Code::touched, Code::number,
                                                 Code::value, Code::hd, Code::va);
  return call.succeeded() && (kChanged >> static_cast<unsigned>(call.code) & 1) != 0;
}

// Sends one call to each copy, and says when enough are done for the client to be answered.
class Quorum {
 public:
  explicit Quorum(ClientOp& op)
      : op_(op),
        copies_(op.copies()),
        calls_(copies_.size()),
        deleted_(copies_.size()),
        group_(op.pool().context()) {}

  InternalCall& operator[](size_t copy) { return calls_[copy]; }
  bool blocks_flushes() const { return pass_.is_clear(); }

  // A copy that has just failed is not waited for a second time.
  void send(size_t copy) {
    Call& call = calls_[copy];
    if (copies_[copy].presence == Presence::failed || (call.request.spec().has_block && call.value.empty())) {
      call.failure = Failure::overloaded;
    } else {
      ask(group_, op_.pool(), call, copies_[copy].target);
    }
  }

  // Returns once the client may be answered, with whether enough copies have the change.
  Task<bool> reach(size_t needed) {
    // Another proxy knows nothing of the copies that are behind, and reads the first. So the acknowledgement
    // waits for that one.
    const bool needs_first =
        op_.pool().settings().read_from == config::ReadFrom::first || shows_cas(op_.request());
    // A write that is still on its way when the client is answered could land after a flush, and is outside
    // the client's flow control. So copies may lag only while no flush is waiting and memory is plentiful.
    const bool may_lag =
        pass_.is_clear() && op_.pool().context().process.budget.has_room(memory::Priority::prefetch);
    while (!group_.await_ready() &&
           (!may_lag || done() < needed || (needs_first && !is_answered(calls_[0])) || awaits_zone())) {
      CallGroup& next = group_.next();
      co_await next;
    }
    // A restart would lose a write that is still on its way, so its key has to be in the journal first. That
    // costs the copy its item, so a copy that is only a little slower than the rest is waited for.
    const bool is_journalled = op_.pool().state().journal != nullptr;
    const Time patience_ends = op_.pool().now() + op_.pool().settings().timeout / 10;
    while (is_journalled && !group_.await_ready() && op_.pool().now() < patience_ends) {
      CallGroup& next = group_.next_by(patience_ends);
      co_await next;
    }
    std::vector<const Server*> behind;
    for (size_t i = 0; i < calls_.size(); ++i) {
      const Target& target = copies_[i].target;
      if (is_answered(calls_[i])) {
        delete_if_failed(i);
        continue;
      }
      if (is_journalled) op_.pool().note_undelivered(protocol::deletion_of(op_.key()), target);
      behind.push_back(&op_.pool().server(target.owner));
      behind.push_back(&op_.pool().server(target.server_or_owner()));
    }
    if (!behind.empty()) op_.key_lock().leave_behind(std::move(behind));
    co_return done() >= needed;
  }

  Task<> finish() {
    co_await group_;
    for (size_t i = 0; i < calls_.size(); ++i) delete_if_failed(i);
  }

  // The reply for the client: one that found an item to delete, else the first that worked, else a server's
  // own refusal.
  Call* outcome(bool reached) {
    const auto first = [this](auto is_it) {
      const auto found = std::ranges::find_if(calls_, is_it);
      return found == calls_.end() ? nullptr : static_cast<Call*>(&*found);
    };
    if (!reached) return first([](const Call& call) { return is_refusal(call) || is_error(call.code); });
    Call* changed = first(has_changed_item);
    return changed != nullptr ? changed : first(&Call::succeeded);
  }

 private:
  static bool is_answered(const Call& call) { return call.failure != Failure::none || call.has_reply(); }
  // A refused command has changed nothing.
  static bool is_refusal(const Call& call) {
    return call.code == Code::client_error || call.code == Code::error || is_unsupported(call.failure);
  }
  // Other proxies read from other zones, so a zone is left behind only once it has stopped answering.
  bool awaits_zone() const {
    for (size_t i = 0; i < calls_.size() && !op_.pool().settings().zones.empty(); ++i) {
      if (!is_answered(calls_[i]) &&
          op_.pool().server(copies_[i].target.server_or_owner()).health.is_answering())
        return true;
    }
    return false;
  }
  size_t done() const { return static_cast<size_t>(std::ranges::count_if(calls_, &Call::succeeded)); }
  void delete_if_failed(size_t copy) {
    if (calls_[copy].succeeded() || std::ranges::all_of(calls_, is_refusal) ||
        std::exchange(deleted_[copy], 1) != 0)
      return;
    op_.pool().note_undelivered(protocol::deletion_of(op_.key()), copies_[copy].target);
  }

  ClientOp& op_;
  std::span<Location> copies_;
  std::vector<InternalCall> calls_;
  std::vector<uint8_t> deleted_;
  const FlushGate::Work pass_{op_.pool().state().flush_gate};
  CallGroup group_;
};

// Chooses the copy that runs the command: the first that has the item, or else the first that is sure that
// there is none.
Task<std::optional<size_t>> choose_decider(ClientOp& op) {
  const std::span<Location> copies = op.copies();
  co_await probe(op.pool(), op.key(), copies.first(1));
  if (has_item(copies[0])) co_return 0;
  co_await read_repair(op.pool(), op.key(), op.locations(), protocol::token_of(op.request()));
  auto found = std::ranges::find_if(copies, has_item);
  if (found == copies.end()) {
    found = std::ranges::find_if(copies, [&op](const Location& copy) {
      return is_empty_copy(copy) &&
             op.pool().server(*copy.target.server).repair.key_state(op.key()) != Ledger::KeyState::in_doubt;
    });
  }
  if (found == copies.end()) co_return std::nullopt;
  co_return static_cast<size_t>(found - copies.begin());
}

}  // namespace

std::optional<Target> choose_copy(const PoolView& pool, const protocol::Request& request) {
  const PoolSnapshot& snapshot = pool.snapshot();
  if (!snapshot.has_had_replicas) return snapshot.target_of(request.key);
  if (snapshot.read_acks() > 1) return std::nullopt;
  const auto is_usable = [&](const Target& target) {
    return target.server && !pool.locks().is_behind(request.key, pool.server(*target.server));
  };
  if (snapshot.preferred_zone && !needs_first_copy(request)) {
    const Target near = snapshot.home_in(*snapshot.preferred_zone, request.key);
    if (is_usable(near)) return near;
  }
  if (snapshot.copies == 1 || snapshot.settings.read_from == config::ReadFrom::first ||
      needs_first_copy(request)) {
    const Target first = snapshot.target_of(request.key);
    return is_usable(first) ? std::optional(first) : std::nullopt;
  }

  Locations copies = snapshot.copies_of(request.key);
  std::erase_if(copies,
                [&](const Location& copy) { return !copy.target.is_home() || !is_usable(copy.target); });
  if (copies.empty()) return std::nullopt;
  // The better of two at random: the best of all would draw every worker to one server at once.
  std::minstd_rand& random = pool.context().random;
  std::swap(copies.back(), copies[random() % copies.size()]);
  const Target& one = copies.back().target;
  const Target& other = copies[random() % std::max<size_t>(copies.size() - 1, 1)].target;
  return pool.backend(one.owner).load() <= pool.backend(other.owner).load() ? one : other;
}

Task<> write_all_copies(ClientOp& op) {
  Quorum quorum(op);
  const size_t copies = op.copies().size();
  Context& context = op.pool().context();
  // Each copy of the value is freed as soon as it has been sent.
  const size_t bytes = std::min(copies * op.request().value_length, context.process.budget.limit() / 8);
  const auto has_room = [&context, bytes] {
    if (!context.process.budget.has_room(memory::Priority::small, bytes)) context.memory.free_spares();
    return context.process.budget.has_room(memory::Priority::small, bytes);
  };
  if (!has_room()) co_await poll_until(context.scheduler, lock_timeout(op.pool()), has_room);
  for (size_t i = 0; i < copies; ++i) {
    static_cast<Call&>(quorum[i]) = op.command(i + 1 == copies);
    quorum.send(i);
  }
  const bool reached = co_await quorum.reach(op.pool().snapshot().write_acks(op.copies()));
  if (Call* outcome = quorum.outcome(reached)) {
    op.answer(*outcome);
  } else {
    op.fail(Failure::too_few_copies);
  }
  co_await quorum.finish();
}

Task<> decide_on_one_copy(ClientOp& op) {
  const PoolView& pool = op.pool();
  const protocol::Request& request = op.request();
  const std::span<Location> copies = op.copies();
  const size_t needed = request.spec().reads ? 1 : pool.snapshot().write_acks(copies);
  const std::optional<size_t> decider = co_await choose_decider(op);
  const auto is_live = [](const Location& copy) {
    return copy.target.server && copy.presence != Presence::failed;
  };
  if (!decider || static_cast<size_t>(std::ranges::count_if(copies, is_live)) < needed)
    co_return op.fail(Failure::too_few_copies);

  const Target target = copies[*decider].target;
  Call command = op.command();
  co_await op.run(command, target);
  if (!has_changed_item(command) && command.failure != Failure::no_room) co_return op.answer(command);

  Quorum quorum(op);
  const bool only_touches =
      request.command == Command::touch || request.spec().syntax == protocol::Syntax::retrieval;
  Fetched result;
  if (!only_touches && quorum.blocks_flushes()) co_await fetch(pool, op.key(), target, result);
  for (size_t i = 0; i < copies.size(); ++i) {
    if (i == *decider) {
      quorum[i].code = Code::ok;
      continue;
    }
    if (only_touches) {
      quorum[i].request = {
          .command = Command::touch, .effect = Effect::modify, .exptime = request.exptime, .key = op.key()};
    } else if (!result.item || !result.item->can_be_copied() ||
               !quorum[i].store(pool.backend(copies[i].target.server_or_owner()), Command::set, op.key(),
                                *result.item, copies[i].target.is_home())) {
      quorum[i].value = {};
      quorum[i].delete_item(op.key());
    }
    quorum.send(i);
  }
  if (co_await quorum.reach(needed)) {
    op.answer(command);
  } else {
    op.fail(Failure::too_few_copies);
  }
  co_await quorum.finish();
}

}  // namespace mcring
