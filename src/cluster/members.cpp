#include "cluster/members.h"

namespace mcring::cluster {
namespace {

using Known = Members::Member;

bool has_gone(const Known& member, Time now) {
  return member.lease == 0 && now >= member.since + member.record.lease;
}

bool owes_anything(const Record& record) {
  return std::ranges::any_of(record.pools, [](const auto& entry) { return entry.second.owes; });
}

std::vector<std::string> pools_that_differ(const Record& record, const View& view) {
  std::vector<std::string> pools;
  for (const auto& [name, vote] : record.pools) {
    const auto pool = view.pools.find(name);
    const bool has_lost_routes =
        !vote.is_leaving && !record.routes.contains(name) && !view.routes.has_or_watches(name, "");
    if (has_lost_routes ||
        (pool != view.pools.end() && !vote.ring_id.empty() && !pool->second.has_or_watches(vote.ring_id)))
      pools.push_back(name);
  }
  for (const auto& [name, vote] : record.routes) {
    if (!view.routes.has_or_watches(name, vote.id) && std::ranges::count(pools, name) == 0)
      pools.push_back(name);
  }
  return pools;
}

}  // namespace

Known& Members::find(const std::string& id, Time now) {
  return members_.try_emplace(id, Known{.record = {.name = id}, .since = now}).first->second;
}

void Members::forget_if_empty(const std::string& id) {
  if (members_.at(id).revision == 0 && members_.at(id).lease == 0) members_.erase(id);
}

void Members::set_record(const std::string& id, Record record, Etcd::Revision revision, Time now) {
  Known& member = find(id, now);
  member.record = std::move(record);
  member.revision = revision;
  forget_if_empty(id);
}

void Members::set_lease(const std::string& id, Etcd::LeaseId lease, Time now) {
  Known& member = find(id, now);
  if (std::exchange(member.lease, lease) != lease) member.since = now;
  forget_if_empty(id);
}

// One without a lease may have had another meanwhile, but then its record has changed.
void Members::keep_times_of(const Members& before) {
  for (auto& [id, member] : members_) {
    const auto was = before.members_.find(id);
    if (was != before.members_.end() && was->second.lease == member.lease &&
        (member.lease != 0 || was->second.revision == member.revision))
      member.since = was->second.since;
  }
}

std::vector<std::string> Members::gone(Time now) const {
  std::vector<std::string> ids;
  for (const auto& [id, member] : members_) {
    if (has_gone(member, now)) ids.push_back(id);
  }
  return ids;
}

std::vector<const Known*> Members::lagging(uint64_t view, Time now, bool or_owe) const {
  std::vector<const Known*> found;
  for (const auto& [id, member] : members_) {
    if (!has_gone(member, now) && (member.record.applied != view || (or_owe && owes_anything(member.record))))
      found.push_back(&member);
  }
  return found;
}

bool Members::have_applied(uint64_t view, Time now) const {
  return std::ranges::all_of(members_, [&](const auto& entry) {
    return entry.second.record.applied == view || has_gone(entry.second, now);
  });
}

// A member without a lease has no say, but what it owes is still owed.
std::map<std::string, std::vector<const Vote*>> Members::votes() const {
  std::map<std::string, std::vector<const Vote*>> all;
  for (const auto& [id, member] : members_) {
    for (const auto& [pool, vote] : member.record.pools) {
      if (member.lease != 0 || vote.owes) all[pool].push_back(&vote);
    }
  }
  return all;
}

Roll Members::roll(const View& view, std::span<const Known* const> holders) const {
  Roll roll;
  for (const auto& [id, member] : members_) {
    const Roll::Line& line = roll.lines.emplace_back(
        Roll::Line{member.record.name, pools_that_differ(member.record, view), member.lease != 0});
    roll.members += line.is_alive ? 1 : 0;
    roll.members_differing += line.is_alive && !line.differs.empty() ? 1 : 0;
  }
  std::ranges::sort(roll.lines, {}, [](const Roll::Line& line) {
    return std::pair(line.is_alive && line.differs.empty(), std::string_view(line.name));
  });
  roll.lines.resize(std::min(roll.lines.size(), Roll::kMostNamed));
  for (const Known* holder : holders.first(std::min(holders.size(), Roll::kMostNamed)))
    roll.waiting_for.push_back(holder->record.name);
  return roll;
}

// A record without pools is damaged, or stands for the members from before etcd lost its keys.
void mark_lost_ledgers(View& view, const Record& gone) {
  for (auto& [name, pool] : view.pools) {
    const auto vote = gone.pools.find(name);
    if (vote == gone.pools.end() && !gone.pools.empty()) continue;
    const bool has_repaired = vote != gone.pools.end() && gone.applied == view.number && !vote->second.owes;
    for (auto& [address, server] : pool.servers)
      server.lost_ledger |= server.phase == Phase::out || (server.phase == Phase::returning && !has_repaired);
  }
}

}  // namespace mcring::cluster
