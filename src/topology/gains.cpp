#include "topology/gains.h"

#include <algorithm>
#include <map>
#include <set>

#include "placement/plan.h"

namespace mcring {
namespace {

using placement::Placement;

// Whether the old servers have the points that they had, in the same order.
bool keeps_points(const Placement& before, const Placement& after) {
  std::set<std::string> addresses;
  for (const placement::Member& member : before.members()) addresses.insert(member.address.text());
  std::vector<bool> is_old;
  for (const placement::Member& member : after.members())
    is_old.push_back(addresses.contains(member.address.text()));

  std::span<const placement::Point> left = before.ring()->points();
  for (const placement::Point& point : after.ring()->points()) {
    if (!is_old[point.server]) continue;
    if (left.empty() || left[0].position != point.position ||
        before.members()[left[0].server].address != after.members()[point.server].address)
      return false;
    left = left.subspan(1);
  }
  return left.empty();
}

// Whether each old address has the lines that it had, and no others.
bool keeps_members(const Placement& before, const Placement& after) {
  const auto by_address = [](const Placement& placement) {
    std::map<std::string, std::vector<placement::Member>> lines;
    for (const placement::Member& member : placement.members())
      lines[member.address.text()].push_back(member);
    return lines;
  };
  auto now = by_address(after);
  return std::ranges::all_of(by_address(before),
                             [&now](const auto& was) { return now[was.first] == was.second; });
}

bool keeps_positions(const Placement& before, const Placement& after) {
  return std::ranges::equal(
      before.order(), std::span(after.order()).first(before.order().size()),
      [&](uint32_t was, uint32_t is) { return before.members()[was] == after.members()[is]; });
}

// A server that is full passes slots on to the others.
bool keeps_slots(const Placement& before, const Placement& after) {
  std::set<std::string> addresses;
  for (const placement::Member& member : before.members()) addresses.insert(member.address.text());
  return std::ranges::none_of(plan(before, after).moves, [&](const placement::Plan::Move& move) {
    return addresses.contains(after.members()[move.to].address.text());
  });
}

}  // namespace

bool RingLayout::puts_on(const placement::Address& server, std::string_view key) const {
  const auto is_it = [&](uint32_t member) { return placement->members()[member].address == server; };
  if (copies == 1) return is_it(placement->owner(key));
  return std::ranges::any_of(placement::replicas_of(*placement, key, copies), is_it);
}

bool RingLayout::is_same_as(const RingLayout& other) const {
  return copies == other.copies &&
         (placement == other.placement || (placement->spec() == other.placement->spec() &&
                                           placement->members() == other.placement->members()));
}

const Fence* fence_of(const Gains& gains, const placement::Address& server, std::string_view key) {
  for (const Gain& gain : gains) {
    if (gain.fence->is_lifted()) continue;
    if (std::ranges::none_of(gain.before, [&](const RingLayout& ring) { return ring.puts_on(server, key); }))
      return gain.fence.get();
  }
  return nullptr;
}

Gains with_gain(Gains gains, Gain latest) {
  if (latest.before.size() > kMostGains) latest.before.resize(kMostGains);
  // An earlier gain is of no more use if the latest one has all its keys.
  std::erase_if(gains, [&latest](const Gain& earlier) {
    return std::ranges::all_of(latest.before, [&earlier](const RingLayout& ring) {
      return std::ranges::any_of(earlier.before,
                                 [&ring](const auto& other) { return ring.is_same_as(other); });
    });
  });
  gains.insert(gains.begin(), std::move(latest));
  if (gains.size() > kMostGains) {
    gains.resize(kMostGains);
    gains.back().before.clear();
  }
  return gains;
}

bool only_adds_servers(const RingLayout& before, const RingLayout& after) {
  const Placement& old = *before.placement;
  const Placement& next = *after.placement;
  if (after.copies > before.copies || old.zones().size() != next.zones().size()) return false;
  if (!old.parts().empty() || !next.parts().empty()) {
    // A server that was a gutter, or in another zone, gains keys although it is not new.
    return std::ranges::equal(old.spec().parts, next.spec().parts, {}, &placement::Part::is_gutter,
                              &placement::Part::is_gutter) &&
           std::ranges::equal(old.parts(), next.parts(), [&](const Placement& was, const Placement& is) {
             return only_adds_servers({{before.placement, &was}, before.copies},
                                      {{after.placement, &is}, after.copies});
           });
  }
  if (old.spec() != next.spec()) return false;
  switch (old.spec().dialect->method) {
    case placement::Method::ring:
      return keeps_points(old, next);
    case placement::Method::rendezvous:
    case placement::Method::pymemcache:
      return keeps_members(old, next);
    case placement::Method::jump:
    case placement::Method::wide_jump:
    case placement::Method::ch3:
      return after.copies == 1 && keeps_members(old, next) && keeps_positions(old, next);
    case placement::Method::bounded:
      return after.copies == 1 && keeps_members(old, next) && keeps_slots(old, next);
    default:
      return false;
  }
}

}  // namespace mcring
