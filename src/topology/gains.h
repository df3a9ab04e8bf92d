#pragma once

#include <memory>
#include <vector>

#include "coherence/leftovers.h"
#include "placement/placement.h"

// Which of a server's keys are behind a fence, because they came to it while it may have had leftovers.
namespace mcring {

// A ring, with the number of copies that it keeps.
struct RingLayout {
  std::shared_ptr<const placement::Placement> placement;
  uint32_t copies = 1;

  bool puts_on(const placement::Address& server, std::string_view key) const;
  // Whether the two put every key on the same addresses, because they were made from the same lines.
  bool is_same_as(const RingLayout& other) const;
};

// What one ring edit may have given to one server: any key that none of the rings `before` put there. Those
// are the rings whose changes reached the server up to the edit.
struct Gain {
  std::vector<RingLayout> before;
  std::shared_ptr<Fence> fence;
};
using Gains = std::vector<Gain>;  // latest first

// Each gain keeps its rings in memory and costs every request a look-up, so there is a limit to them, and to
// the rings of each. Going past either puts more keys behind a fence, which costs hits and nothing else.
constexpr size_t kMostGains = 16;

// The fence that the key is behind on this server, or null.
const Fence* fence_of(const Gains& gains, const placement::Address& server, std::string_view key);
Gains with_gain(Gains gains, Gain latest);

// Whether the edit only adds servers, in a way that gives no key to a server that was there before.
bool only_adds_servers(const RingLayout& before, const RingLayout& after);

}  // namespace mcring
