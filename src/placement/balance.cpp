#include "placement/balance.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "placement/points.h"
#include "placement/scores.h"

namespace mcring::placement {
namespace {

Balance balance_of_parts(const Placement& placement) {
  Balance all;
  for (const Placement& part : placement.parts()) {
    const Balance one = balance_of(part);
    all.servers.insert(all.servers.end(), one.servers.begin(), one.servers.end());
    all.deviation = std::max(all.deviation, one.deviation);
    all.samples = std::max(all.samples, one.samples);
  }
  return all;
}

}  // namespace

// Scrambled, because the weaker hashes put consecutive numbers close together.
std::string sample_key(size_t i) { return fmt::format("key:{:016x}", draw(static_cast<uint32_t>(i), 0)); }

size_t sample_size(const Placement& placement) {
  const Method method = placement.spec().dialect->method;
  const size_t work_per_server = method == Method::pymemcache ? 40 : method == Method::rendezvous ? 1 : 0;
  return std::min<size_t>(1'000'000, 800'000'000 / (1 + work_per_server * placement.members().size()));
}

bool has_even_ring(const Placement& placement) {
  return placement.ring() != nullptr && hash_of(placement.spec()).name != "crc32";
}

Balance balance_of(const Placement& placement) {
  if (!placement.parts().empty()) return balance_of_parts(placement);
  const std::vector<Member>& members = placement.members();
  const Dialect& dialect = *placement.spec().dialect;
  // Where every chance is 0, the last try decides, and that is even.
  const bool is_weighted = dialect.uses_weights() && std::ranges::any_of(members, [](const Member& member) {
                             return member.chance > 0;
                           });
  const auto weight = [&](const Member& member) { return is_weighted ? member.written_weight() : 1.0; };
  double total = 0;
  for (const Member& member : members) total += weight(member);

  Balance balance;
  const std::vector<uint64_t> points = point_counts(placement.spec(), members);
  for (size_t i = 0; i < members.size(); ++i)
    balance.servers.push_back({points[i], 0, weight(members[i]) / total});

  if (has_even_ring(placement)) {
    for (const Arc& arc : placement.ring()->arcs()) balance.servers[arc.server].share += arc.fraction();
  } else if (const Slots* slots = placement.slots()) {
    for (uint32_t slot = 0; slot < Slots::kCount; ++slot)
      ++balance.servers[slots->owner_of_slot(slot)].points;
    for (Balance::Server& server : balance.servers)
      server.share = static_cast<double>(server.points) / Slots::kCount;
  } else {
    balance.samples = sample_size(placement);
    for (size_t i = 0; i < balance.samples; ++i) balance.servers[placement.owner(sample_key(i))].share += 1;
    for (Balance::Server& server : balance.servers) server.share /= static_cast<double>(balance.samples);
  }

  double squares = 0;
  for (const Balance::Server& server : balance.servers) squares += server.deviation() * server.deviation();
  balance.deviation = std::sqrt(squares / static_cast<double>(members.size()));
  return balance;
}

}  // namespace mcring::placement
