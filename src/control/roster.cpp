#include "control/roster.h"

namespace mcring {

Roster::Roster(const config::Pool& pool) {
  for (const placement::Member& member : pool.servers) entries_.push_back({member, pool.sighting_of(member)});
}

void Roster::take(const std::vector<Listed>& listed, const config::Discovery& source,
                  const AnsweredAt& answered_at, Time now) {
  // A pod may leave DNS a moment before it stops.
  const Duration time_to_stop = std::max<Duration>(2 * source.interval, 2s);
  // The servers are kept sorted, so that the order of records does not matter.
  std::map<std::string, Entry> all;
  for (Entry& entry : entries_) {
    entry.sighting.is_listed = false;
    entry.left_at = entry.left_at.value_or(now);
    all[entry.member.title()] = entry;
  }
  for (const auto& [member, at] : listed) {
    Entry& entry = all.try_emplace(member.title(), Entry{member, {member.address}}).first->second;
    entry = {member, {at.value_or(entry.sighting.at)}};
  }
  entries_.clear();
  for (const auto& [title, entry] : all) {
    const bool has_gone =
        entry.left_at && (now >= *entry.left_at + source.grace ||
                          answered_at(entry.member.address) >= *entry.left_at + time_to_stop);
    if (!has_gone) entries_.push_back(entry);
  }
  // A pool at its limit has no room for the servers that have left.
  if (entries_.size() > placement::kMaxServers)
    std::erase_if(entries_, [](const Entry& entry) { return entry.left_at.has_value(); });
}

void Roster::fill_in(config::Pool& pool) const {
  pool.servers.clear();
  pool.sightings.clear();
  for (const Entry& entry : entries_) {
    pool.servers.push_back(entry.member);
    // A pool that had `servers` before may still have an address under a name, too.
    const auto [sighting, is_new] = pool.sightings.emplace(entry.member.address.text(), entry.sighting);
    if (entry.sighting.is_listed) sighting->second = entry.sighting;
  }
}

}  // namespace mcring
