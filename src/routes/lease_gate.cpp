#include "routes/lease_gate.h"

namespace mcring {
namespace {

class LeaseGate final : public Route {
 public:
  explicit LeaseGate(std::shared_ptr<Route> inner)
      : Route(inner->pool().shared_from_this()), inner_(std::move(inner)) {}

  void choose_lane(RoutedCall& call) override { inner_->choose_lane(call); }

  // A member whose lease has lapsed is usually back in a moment, so calls wait for that at first.
  bool send(RoutedCall& call) override {
    const Time now = scheduler_.now();
    if (lease_.holds(now) || call.request.command == Command::stats || lease_.access(now) != Access::denied)
      return inner_->send(call);
    if (now < lease_.first_denial(now) + pool().settings().timeout / 2) return false;
    call.fail(Failure::no_contact);
    return true;
  }

  // What a read finds was current when it was sent. But the others may have moved on without a change.
  Next on_answer(RoutedCall& call) override {
    const bool changes = call.request.effect != Effect::none || call.request.command == Command::flush_all;
    if (changes && !lease_.holds(scheduler_.now())) on_change_without_lease(call);
    return inner_->on_answer(call);
  }

  void give_up(RoutedCall& call, Failure why) override { inner_->give_up(call, why); }
  void adopt(RoutedCall& call) override { inner_->adopt(call); }

 private:
  using Access = LeaseState::Access;

  void on_change_without_lease(RoutedCall& call) {
    const Access access = lease_.access(scheduler_.now());
    if (access == Access::denied && call.failure == Failure::none) call.failure = Failure::no_contact;
    if (access == Access::alone && !call.request.key.empty())
      lease_.note(call.request.key, pool().settings().repair_max_size);
  }

  const std::shared_ptr<Route> inner_;
  const Scheduler& scheduler_ = pool().scheduler();
  LeaseState& lease_ = pool().state().lease;
};

}  // namespace

std::shared_ptr<Route> add_lease_gate(std::shared_ptr<Route> inner) {
  return std::make_shared<LeaseGate>(std::move(inner));
}

}  // namespace mcring
