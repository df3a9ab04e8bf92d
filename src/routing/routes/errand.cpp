#include "routing/routes/errand.h"

#include "routing/routes/handover.h"
#include "routing/routes/items.h"
#include "routing/routes/replicas.h"
#include "routing/routes/search.h"

namespace mcring::routing {
namespace {

using protocol::Effect;

Task<> change(Errand& errand) {
  if (!co_await errand.hold()) {
    errand.router().on_given_up(errand.request());
    co_return errand.fail(Failure::overloaded);
  }
  std::optional<Target> stays_on;
  if (!errand.former_owners().empty()) stays_on = co_await take_over(errand);
  if (!stays_on && errand.copies().size() > 1) {
    Task<> write =
        errand.request().effect == Effect::overwrite ? write_all_copies(errand) : decide_on_one_copy(errand);
    co_return co_await write;
  }
  Call command = errand.command();
  const Target target = stays_on.value_or(errand.copies()[0].target);
  co_await errand.run(command, target);
  errand.answer(command);
}

Task<> carry_out(const Router& router, Call& call, const Server* suspect) {
  Errand errand(router, call, suspect);
  // A meta read that only asks for the right to recache changes no value, and hot keys get many.
  const bool reads = call.request.effect == Effect::none ||
                     (call.request.command == protocol::Command::mg && !call.request.has_flag('T'));
  if (!reads) co_return co_await change(errand);
  bool is_open = true;
  if (router.plan().read_acks() > 1) is_open = co_await compare_copies(errand);
  if (is_open) co_await search(errand);
}

}  // namespace

void start_errand(const Router& router, Call& call, const Server* suspect) {
  router.context().tasks.spawn(carry_out(router, call, suspect));
}

Errand::Errand(const Router& router, Call& client, const Server* suspect)
    : router_(router.shared_from_this()),
      charge_(router.context().process.budget, kBytesOfSteps),
      client_(client),
      suspect_(suspect),
      names_(std::string(client.request.key).append(client.request.options)),
      request_(client.request) {
  request_.key = std::string_view(names_).substr(0, request_.key.size());
  request_.options = std::string_view(names_).substr(request_.key.size());
}

void Errand::locate() {
  if (const std::shared_ptr<const Router> latest = router_->latest(); latest->plan().placement)
    router_ = latest;
  places_ = router_->plan().places_of(key());
  for (Place& place : places_) {
    const Server& server = router_->server(place.target.server_or_owner());
    if (&server == suspect_ || router_->guard().is_behind(key(), server)) place.sight = Place::Sight::failed;
  }
}

void Errand::drop_aliases() {
  std::erase_if(places_, [this, copies = Places(copies().begin(), copies().end())](const Place& former) {
    return !former.is_copy() && std::ranges::any_of(copies, [&](const Place& copy) {
      return router_->server(former.target.owner).is_alias_of(router_->server(copy.target.owner));
    });
  });
}

Task<bool> Errand::hold() {
  Context& context = router_->context();
  Hold& hold = hold_.emplace(router_->guard(), context.loop, key());
  if (!co_await hold.within(patience_for_key(*router_))) {
    release();
    co_return false;
  }
  locate();
  co_return true;
}

Call Errand::command(bool takes_value) {
  // With replicas, the copy that may or may not have changed is deleted, and the others keep the item.
  const bool spares_item = request_.effect == Effect::modify && router_->plan().copies == 1;
  Call call{.request = request_, .spares_item = spares_item, .reply = std::move(client_.reply)};
  if (takes_value) {
    call.value = std::move(client_.value);
  } else if (const size_t bytes = client_.value.size(); bytes > 0) {
    call.value = memory::Buffer(router_->context().memory, bytes, memory::Need::small);
    if (call.value.capacity() > 0) call.value.append(client_.value.view());
  }
  return call;
}

Task<> Errand::run(Call& command, Target target) {
  Replies replies(router_->context(), &client_);
  ask(replies, *router_, command, target);
  co_await replies;
  if (client_.is_own) co_await give_back_right(*router_, command, target);
}

void Errand::answer(Call& outcome) { client_.answer_as(outcome); }

void Errand::fail(Failure why) { client_.fail(why); }

void Errand::miss() {
  make_miss(client_, router_->context().memory);
  client_.answer();
}

}  // namespace mcring::routing
