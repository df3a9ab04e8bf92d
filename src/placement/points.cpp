#include "placement/points.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "placement/dialects.h"

namespace mcring::placement {
namespace {

// libmemcached changes ring, without a word, as soon as one server has a weight.
Points rule_for(const Spec& spec, std::span<const Member> members) {
  const bool weighted = std::ranges::any_of(members, [](const Member& member) { return member.weight > 1; });
  return spec.dialect->points == Points::libmemcached && weighted ? Points::md5_share_f
                                                                  : spec.dialect->points;
}

// The MD5 rules all aim at 40 * N * w / W digests. Their rounding differs, and each cast here is part of it.
uint64_t count(Points rule, uint64_t weight, uint64_t total, uint64_t servers, uint32_t vnodes) {
  const float share = static_cast<float>(weight) / static_cast<float>(total);
  const auto fleet = static_cast<double>(servers);
  switch (rule) {
    case Points::md5_share_k:
      return 4 * static_cast<uint64_t>(static_cast<float>(static_cast<double>(share) * 40 * fleet));
    case Points::md5_share_f:
      return 4 * static_cast<uint64_t>(share * 40.0F * static_cast<float>(servers));
    case Points::md5_share_d:
      return 4 * static_cast<uint64_t>(static_cast<double>(weight) / static_cast<double>(total) * 40 * fleet);
    case Points::libmemcached:
      return 100;
    case Points::spymemcached:
      return 160;
    case Points::dalli:
      return 160 * servers * weight / total;
    case Points::vnode:
      return vnodes * weight;
    case Points::by_ring_mode:
      return vnodes;
    case Points::none:
      break;
  }
  return 0;
}

HashFunction point_hash(Points rule, const KeyHash& key_hash) {
  if (rule == Points::dalli) return sha1_big_endian;
  return rule == Points::by_ring_mode ? find_key_hash("xxh3")->function : key_hash.function;
}

// Dalli gives a point the hashes from it upwards. Moving each point to just below the next one says the same
// thing in the direction that Ring reads.
void turn_floor_into_ceiling(std::vector<Point>& points) {
  uint32_t next = points.front().position;
  uint32_t current = points.back().position;
  // NOLINTNEXTLINE(modernize-loop-convert): clang 14 cannot compile this library's views
  for (auto point = points.rbegin(); point != points.rend(); ++point) {
    if (point->position != current) next = std::exchange(current, point->position);
    point->position = next - 1;
  }
  std::ranges::stable_sort(points, {}, &Point::position);
}

}  // namespace

std::vector<uint64_t> point_counts(const Spec& spec, std::span<const Member> members) {
  const Points rule = rule_for(spec, members);
  uint64_t total = 0;
  for (const Member& member : members) total += member.weight;
  std::vector<uint64_t> counts;
  for (const Member& member : members) {
    counts.push_back(count(rule, member.weight, total, members.size(), spec.vnodes));
  }
  return counts;
}

Ring build_ring(const Spec& spec, std::span<const Member> members, std::span<const uint32_t> order) {
  const Points rule = rule_for(spec, members);
  const KeyHash& key_hash = hash_of(spec);
  const bool four_per_digest = rule == Points::md5_share_k || rule == Points::md5_share_f ||
                               rule == Points::md5_share_d ||
                               (rule == Points::spymemcached && key_hash.name == "md5") ||
                               (rule == Points::by_ring_mode && spec.ring_mode != RingMode::standard);
  const HashFunction hash = point_hash(rule, key_hash);
  const char separator = rule == Points::dalli ? ':' : rule == Points::vnode ? '#' : '-';
  const std::vector<uint64_t> counts = point_counts(spec, members);

  std::vector<Point> points;
  for (const uint32_t server : order) {
    std::string text = label_of(members[server], spec) + separator;
    const size_t stem = text.size();
    for (uint64_t i = 0; i < counts[server] / (four_per_digest ? 4 : 1); ++i) {
      text.resize(stem);
      text += fmt::format_int(i).c_str();
      if (four_per_digest) {
        for (const uint32_t word : md5_words(text)) points.push_back({word, server});
      } else {
        points.push_back({hash(text), server});
      }
    }
  }
  std::ranges::stable_sort(points, {}, &Point::position);
  if (rule == Points::dalli) turn_floor_into_ceiling(points);
  return Ring(std::move(points));
}

}  // namespace mcring::placement
