#include "pool/key_op.h"

#include "pool/fallback_read.h"
#include "pool/handover.h"
#include "pool/item_ops.h"
#include "pool/replicas.h"

namespace mcring {
namespace {

using protocol::Effect;

Task<> change(KeyOp& op) {
  if (!co_await op.lock()) {
    op.router().on_given_up(op.request());
    co_return op.fail(Failure::overloaded);
  }
  std::optional<Target> stays_on;
  if (!op.former_owners().empty()) stays_on = co_await migrate_for_write(op);
  if (!stays_on && op.copies().size() > 1) {
    Task<> write = op.request().effect == Effect::overwrite ? write_all_copies(op) : decide_on_one_copy(op);
    co_return co_await write;
  }
  Call command = op.command();
  const Target target = stays_on.value_or(op.copies()[0].target);
  co_await op.run(command, target);
  op.answer(command);
}

Task<> carry_out(const Router& router, Call& call, const Server* suspect) {
  KeyOp op(router, call, suspect);
  // A meta read that only asks for the right to recache changes no value, and hot keys get many.
  const bool reads = call.request.effect == Effect::none ||
                     (call.request.command == protocol::Command::mg && !call.request.has_flag('T'));
  if (!reads) co_return co_await change(op);
  bool is_open = true;
  if (router.snapshot().read_acks() > 1) is_open = co_await quorum_read(op);
  if (is_open) co_await fallback_read(op);
}

}  // namespace

void send_multi_copy(const Router& router, Call& call, const Server* suspect) {
  router.context().tasks.spawn(carry_out(router, call, suspect));
}

KeyOp::KeyOp(const Router& router, Call& client, const Server* suspect)
    : router_(router.shared_from_this()),
      charge_(router.context().process.budget, kCoroutineBytes),
      client_(client),
      suspect_(suspect),
      names_(std::string(client.request.key).append(client.request.options)),
      request_(client.request) {
  request_.key = std::string_view(names_).substr(0, request_.key.size());
  request_.options = std::string_view(names_).substr(request_.key.size());
}

void KeyOp::locate() {
  if (const std::shared_ptr<const Router> latest = router_->latest(); latest->snapshot().placement)
    router_ = latest;
  locations_ = router_->snapshot().locations_of(key());
  for (Location& location : locations_) {
    const Server& server = router_->server(location.target.server_or_owner());
    if (&server == suspect_ || router_->locks().is_behind(key(), server))
      location.presence = Location::Presence::failed;
  }
}

void KeyOp::drop_aliases() {
  std::erase_if(
      locations_, [this, copies = Locations(copies().begin(), copies().end())](const Location& former) {
        return !former.is_copy() && std::ranges::any_of(copies, [&](const Location& copy) {
          return router_->server(former.target.owner).is_alias_of(router_->server(copy.target.owner));
        });
      });
}

Task<bool> KeyOp::lock() {
  Context& context = router_->context();
  KeyLock& key_lock = lock_.emplace(router_->locks(), context.scheduler, key());
  if (!co_await key_lock.acquire(lock_timeout(*router_))) {
    unlock();
    co_return false;
  }
  locate();
  co_return true;
}

Call KeyOp::command(bool takes_value) {
  // With replicas, the copy that may or may not have changed is deleted, and the others keep the item.
  const bool spares_item = request_.effect == Effect::modify && router_->snapshot().copies == 1;
  Call call{.request = request_, .spares_item = spares_item, .reply = std::move(client_.reply)};
  if (takes_value) {
    call.value = std::move(client_.value);
  } else if (const size_t bytes = client_.value.size(); bytes > 0) {
    call.value = memory::Buffer(router_->context().memory, bytes, memory::Priority::small);
    if (call.value.capacity() > 0) call.value.append(client_.value.view());
  }
  return call;
}

Task<> KeyOp::run(Call& command, Target target) {
  CallGroup group(router_->context(), &client_);
  ask(group, *router_, command, target);
  co_await group;
  if (client_.is_internal) co_await return_win_token(*router_, command, target);
}

void KeyOp::answer(Call& outcome) { client_.answer_as(outcome); }

void KeyOp::fail(Failure why) { client_.fail(why); }

void KeyOp::miss() {
  make_miss(client_, router_->context().memory);
  client_.answer();
}

}  // namespace mcring
