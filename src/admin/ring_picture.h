#pragma once

#include <string>
#include <string_view>

#include "placement/balance.h"

namespace mcring::admin {

// A stretch of the circle, in turns from the top.
struct Stretch {
  double from;
  double to;
  uint32_t server;
};

// The ring's arcs, with those too small to be seen merged.
std::vector<Stretch> stretches_of(const placement::Ring& ring);

// An SVG image of pools, one below the other: each ring with its servers' arcs, and their shares beside it.
class RingPicture {
 public:
  void add(std::string_view pool, const placement::Placement& placement, const placement::Balance& balance);
  std::string svg() const;

 private:
  std::string body_;
  int width_ = 0;
  int height_ = 0;
};

}  // namespace mcring::admin
