#include "placement/inference.h"

#include <algorithm>
#include <cmath>
#include <deque>
#include <map>

#include "placement/ch3.h"
#include "placement/placement.h"

namespace mcring::placement {
namespace {

size_t entries_of(const Spec& spec, const Member& member) {
  return spec.dialect->uses_weights() ? member.weight : 1;
}

// A placement whose servers are the entries of the list themselves. Weighted ch3 starts from plain ch3's
// choice.
Placement bare_entries(Spec spec, size_t count) {
  if (spec.dialect->method == Method::weighted_ch3) spec.dialect = find_dialect("mcrouter-ch3");
  std::vector<Member> entries(count);
  for (size_t i = 0; i < count; ++i) entries[i].name = std::to_string(i);
  return {std::move(spec), std::move(entries)};
}

struct Vote {
  double strength;
  uint32_t entry;
  std::string address;
};

// How much more often than by luck the keys of each entry were found at each address, strongest first.
std::vector<Vote> count_votes(const Placement& entries, std::span<const Member> members,
                              std::span<const KeySample> samples) {
  std::map<std::pair<uint32_t, std::string>, double> together;
  std::map<uint32_t, double> of_entry;
  std::map<std::string, double> of_address;
  for (const KeySample& sample : samples) {
    const std::pair both(entries.owner(sample.key), members[sample.server].address.text());
    ++together[both];
    ++of_entry[both.first];
    ++of_address[both.second];
  }
  std::vector<Vote> votes;
  for (const auto& [both, count] : together) {
    const double by_luck =
        of_entry[both.first] * of_address[both.second] / static_cast<double>(samples.size());
    votes.push_back({count - by_luck, both.first, both.second});
  }
  std::ranges::stable_sort(votes, std::greater{}, &Vote::strength);
  return votes;
}

struct FirstTry {
  uint32_t draw;
  bool stayed;  // whether the key was found on the server of its first try
};

// The greatest of the shortest decimals whose limit is above `low` and no more than `high`.
double roundest_between(uint32_t low, uint32_t high) {
  for (int digits = 1; digits < 12; ++digits) {
    const double scale = std::pow(10, digits);
    const double chance = std::floor(high * scale / UINT32_MAX) / scale;
    if (acceptance_limit(chance) > low) return chance;
  }
  return static_cast<double>(high) / UINT32_MAX;
}

// A server keeps every key whose draw is below its limit, so the first one that left marks the limit.
double chance_behind(std::vector<FirstTry> tries) {
  // A key that left from below the limit can only be a leftover. One that stayed from above it may have come
  // back.
  constexpr int kLeftoverPenalty = 8;
  std::ranges::sort(tries, {}, &FirstTry::draw);
  size_t accepted = 0;
  for (int64_t i = 0, score = 0, best = 0; i < std::ssize(tries); ++i) {
    score += tries[i].stayed ? 1 : -kLeftoverPenalty;
    if (score <= best) continue;
    best = score;
    accepted = i + 1;
  }
  if (accepted == tries.size()) return 1;
  if (accepted == 0) return 0;
  // The last few that stayed may have been refused and come back, so they do not narrow the range.
  constexpr size_t kDoubtful = 8;
  return roundest_between(accepted > kDoubtful ? tries[accepted - 1 - kDoubtful].draw : 0,
                          tries[accepted].draw);
}

}  // namespace

std::vector<Member> infer_order(const Spec& spec, std::span<const Member> members,
                                std::span<const KeySample> samples) {
  size_t count = 0;
  std::map<std::string, size_t> room;
  std::map<std::string, std::deque<size_t>> unplaced;
  for (size_t i = 0; i < members.size(); ++i) {
    count += entries_of(spec, members[i]);
    room[members[i].address.text()] += entries_of(spec, members[i]);
    unplaced[members[i].address.text()].push_back(i);
  }
  if (count > kMaxServers) return {members.begin(), members.end()};

  std::vector<std::string> holders(count);
  for (const Vote& vote : count_votes(bare_entries(spec, count), members, samples)) {
    if (!holders[vote.entry].empty() || room[vote.address] == 0) continue;
    holders[vote.entry] = vote.address;
    --room[vote.address];
  }
  // A server that is empty or down gets an entry that no other has claimed.
  auto vacancy = holders.begin();
  for (const Member& member : members) {
    for (size_t& left = room[member.address.text()]; left > 0; --left) {
      vacancy = std::find(vacancy, holders.end(), "");
      *vacancy = member.address.text();
    }
  }

  std::vector<Member> ordered;
  for (size_t entry = 0; entry < count;) {
    std::deque<size_t>& lines = unplaced[holders[entry]];
    if (lines.empty()) return {members.begin(), members.end()};  // A server's entries are not side by side.
    entry += entries_of(spec, ordered.emplace_back(members[lines.front()]));
    lines.pop_front();
  }
  return ordered;
}

std::vector<Member> infer_chances(const Spec& spec, std::span<const Member> members,
                                  std::vector<Member> ordered, std::span<const KeySample> samples) {
  const KeyHasher hasher(spec);
  std::vector<std::vector<FirstTry>> tries(members.size());
  for (const KeySample& sample : samples) {
    const uint32_t first = ch3(hasher.wide_hash(sample.key), static_cast<uint32_t>(members.size()));
    tries[first].push_back({acceptance_draw(hasher.text_of(sample.key)),
                            ordered[first].address == members[sample.server].address});
  }
  for (size_t i = 0; i < members.size(); ++i) ordered[i].chance = chance_behind(std::move(tries[i]));
  return ordered;
}

}  // namespace mcring::placement
