#include "cluster/ring_edit.h"

namespace mcring::cluster {
namespace {

constexpr size_t kMostAgreedGains = 8;

using Renames = std::map<std::string, placement::Address>;

// Each memcached is to be known by the first address that the next ring has for it.
Renames find_renames(const AgreedRing& next, const Findings& findings) {
  std::map<std::string, placement::Address> by_process;
  for (const placement::Member& member : next.layout.placement->members()) {
    const auto found = findings.find(member.address.text());
    if (found != findings.end() && !found->second.process.empty())
      by_process.emplace(found->second.process, member.address);
  }
  Renames renames;
  for (const auto& [address, finding] : findings) {
    const auto found = by_process.find(finding.process);
    if (found != by_process.end() && found->second.text() != address) renames[address] = found->second;
  }
  return renames;
}

// A name is a server's whole label, so no key changes its place.
void rename_servers(AgreedRing& ring, const Renames& renames) {
  const placement::Placement& placement = *ring.layout.placement;
  std::vector<placement::Member> members = placement.members();
  for (uint32_t i = 0; i < members.size(); ++i) {
    if (const auto found = renames.find(members[i].address.text()); found != renames.end())
      members[i] = {found->second, members[i].weight, placement.label(i), members[i].chance};
  }
  if (members == placement.members()) return;
  const auto renamed = std::make_shared<placement::Placement>(placement.spec(), std::move(members));
  ring.layout = {renamed, std::min(ring.layout.copies, renamed->most_copies())};
}

// A key that moved between two addresses of one memcached would be deleted as its own old copy, so the view
// has each under one address.
void merge_aliases(AgreedPool& pool, AgreedRing& next, const Findings& findings) {
  const Renames renames = find_renames(next, findings);
  if (renames.empty()) return;
  rename_servers(next, renames);
  rename_servers(pool.ring, renames);
  for (FormerRing& former : pool.former) rename_servers(former.ring, renames);
  for (AgreedGain& gain : pool.gains) {
    for (AgreedRing& ring : gain.before) rename_servers(ring, renames);
    for (const auto& [from, to] : renames) {
      if (const auto fence = gain.fences.extract(from)) gain.fences.emplace(to.text(), fence.mapped());
    }
  }
}

// Past the limit, the two oldest become one that fences every key of their servers.
void add_gain(AgreedPool& pool, AgreedGain gain) {
  if (gain.fences.empty()) return;
  pool.gains.insert(pool.gains.begin(), std::move(gain));
  if (pool.gains.size() <= kMostAgreedGains) return;
  AgreedGain& kept = pool.gains[kMostAgreedGains - 1];
  kept.before.clear();
  kept.fences.merge(pool.gains.back().fences);
  pool.gains.pop_back();
}

}  // namespace

AgreedFence fence_from(const Findings& findings, const std::string& address, uint64_t number) {
  const auto found = findings.find(address);
  return {number, found == findings.end() ? Fence::kUnnoted : found->second.cas};
}

void fence_stand_ins(AgreedPool& pool, const Findings& findings, uint64_t number) {
  for (const auto& [address, member] : pool.members())
    pool.stand_in_fences[address] = fence_from(findings, address, number);
  pool.has_leftovers = true;
  ++pool.edits;
}

void fence_all_items(AgreedPool& pool, uint64_t number) {
  AgreedGain gain;
  for (const auto& [address, member] : pool.members()) gain.fences[address] = {number};
  add_gain(pool, std::move(gain));
  pool.has_leftovers = true;
  ++pool.edits;
}

void watch_ring(AgreedPool& pool, AgreedRing next, const Findings& findings, uint64_t number) {
  merge_aliases(pool, next, findings);
  const auto known = pool.members();
  std::set<std::string> clean;
  if (!pool.has_leftovers || only_adds_servers(pool.ring.layout, next.layout)) {
    for (const placement::Member& member : pool.ring.layout.placement->members())
      clean.insert(member.address.text());
  }
  AgreedGain gain{.before = {pool.ring}};
  for (const FormerRing& former : pool.former) gain.before.push_back(former.ring);
  for (const placement::Member& member : next.layout.placement->members()) {
    const std::string address = member.address.text();
    const Finding finding = findings.contains(address) ? findings.at(address) : Finding();
    const bool joins = !known.contains(address);
    if (joins && !finding.answers) pool.servers[address].phase = Phase::out;
    if (!clean.contains(address) && !(joins && finding.is_empty))
      gain.fences[address] = fence_from(findings, address, number);
  }
  add_gain(pool, std::move(gain));
  pool.stage = Stage::watching;
  pool.next = std::move(next);
  ++pool.edits;
  if (!pool.in_phase(Phase::out).empty()) fence_stand_ins(pool, findings, number);
}

void switch_ring(AgreedPool& pool, int64_t unix_milliseconds) {
  std::erase_if(pool.former, [&pool](const FormerRing& former) {
    return former.ring.layout.is_same_as(pool.next.layout);
  });
  pool.former.insert(pool.former.begin(), {std::move(pool.ring), unix_milliseconds});
  pool.ring = std::exchange(pool.next, {});
  pool.stage = Stage::moving;
}

}  // namespace mcring::cluster
