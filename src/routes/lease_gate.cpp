#include "routes/lease_gate.h"

namespace mcring {

// A member whose lease has lapsed is usually back in a moment, so calls wait for that at first.
std::optional<bool> LeaseGate::hold(Call& call) {
  const Time now = scheduler_.now();
  const bool only_reports =
      call.request.command == Command::stats || call.request.command == Command::lru_crawler;
  if (only_reports || lease_.access(now) != LeaseState::Access::denied) return std::nullopt;
  if (now < lease_.first_denial(now) + pool_.settings().timeout / 2) return false;
  call.fail(Failure::no_contact);
  return true;
}

void LeaseGate::on_change_answered(Call& call) {
  const LeaseState::Access access = lease_.access(scheduler_.now());
  if (access == LeaseState::Access::denied && call.failure == Failure::none)
    call.failure = Failure::no_contact;
  if (access == LeaseState::Access::alone && !call.request.key.empty())
    lease_.note(call.request.key, pool_.settings().repair_max_size);
}

}  // namespace mcring
