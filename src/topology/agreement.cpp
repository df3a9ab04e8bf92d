#include "topology/agreement.h"

namespace mcring {

std::vector<std::string> AgreedPool::in_phase(Phase phase) const {
  std::vector<std::string> addresses;
  for (const auto& [address, state] : servers) {
    if (state.phase == phase) addresses.push_back(address);
  }
  return addresses;
}

std::map<std::string, placement::Member> AgreedPool::members() const {
  std::map<std::string, placement::Member> all;
  const auto add = [&all](const AgreedRing& one) {
    for (const placement::Member& member : one.layout.placement->members())
      all.emplace(member.address.text(), member);
  };
  add(ring);
  if (stage == Stage::watching) add(next);
  for (const FormerRing& window : former) add(window.ring);
  return all;
}

}  // namespace mcring
