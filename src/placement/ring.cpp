#include "placement/ring.h"

#include <algorithm>
#include <bit>

namespace mcring::placement {

Ring::Ring(std::vector<Point> points)
    : points_(std::move(points)), shift_(32 - static_cast<int>(std::bit_width(points_.size()))) {
  index_.resize((size_t{1} << (32 - shift_)) + 1);
  uint32_t point = 0;
  for (uint64_t bucket = 0; bucket < index_.size(); ++bucket) {
    while (point < points_.size() && points_[point].position < bucket << shift_) ++point;
    index_[bucket] = point;
  }
}

size_t Ring::find(uint32_t hash) const {
  const size_t bucket = hash >> shift_;
  const auto found = std::ranges::lower_bound(
      points_.begin() + index_[bucket], points_.begin() + index_[bucket + 1], hash, {}, &Point::position);
  return found == points_.end() ? 0 : static_cast<size_t>(found - points_.begin());
}

std::vector<Arc> Ring::arcs() const {
  std::vector<Arc> arcs;
  const auto extend = [&arcs](uint32_t last, uint32_t server) {
    if (arcs.empty()) {
      arcs.push_back({0, last, server});
    } else if (arcs.back().server == server) {
      arcs.back().last = last;
    } else if (arcs.back().last < last) {
      arcs.push_back({arcs.back().last + 1, last, server});
    }
  };
  for (const Point& point : points_) extend(point.position, point.server);
  extend(UINT32_MAX, points_.front().server);
  return arcs;
}

}  // namespace mcring::placement
