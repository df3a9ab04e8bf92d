#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace mcring::placement {

// A point owns the hashes above the previous point's position, up to and including its own.
struct Point {
  uint32_t position;
  uint32_t server;
};

// An inclusive range of hashes and the server that owns it.
struct Arc {
  uint32_t first;
  uint32_t last;
  uint32_t server;

  double fraction() const { return (static_cast<double>(last - first) + 1) / 0x1p32; }
};

class Ring {
 public:
  // Takes points sorted by position, at least one. Of equal points, the first wins.
  explicit Ring(std::vector<Point> points);

  // The index of the point that owns `hash`.
  size_t find(uint32_t hash) const;
  std::span<const Point> points() const { return points_; }
  // The whole hash space in order, neighbours with one owner joined.
  std::vector<Arc> arcs() const;

 private:
  std::vector<Point> points_;
  // The first point at or after each value of a hash's top bits, so that a look-up searches one or two
  // points.
  std::vector<uint32_t> index_;
  int shift_;
};

}  // namespace mcring::placement
