#include "config/compose.h"

#include "config/pool_links.h"

namespace mcring::config {
namespace {

// How to reach a lender's servers: as it says itself, and otherwise as the borrower says.
Pool settings_for(const Pool& lender, const Pool& borrower) {
  const auto source_of = [&](std::string_view key) -> const Pool& {
    return lender.written.contains(key) ? lender : borrower;
  };
  return {.name = lender.name,
          .discover = lender.discover,
          .sightings = lender.sightings,
          .timeout = source_of("timeout").timeout,
          .server_meta = source_of("server_meta").server_meta,
          .eject_after = source_of("health.eject_after").eject_after,
          .probe_interval = source_of("health.probe_interval").probe_interval,
          .idle_probe = source_of("health.idle_probe").idle_probe,
          .keyring = (lender.written.contains("server_tls") ? lender : source_of("server_auth")).keyring};
}

class Composer {
 public:
  Composer(const Config& file, const Pool& pool) : file_(file), pool_(pool) {
    pool_.servers.clear();
    pool_.server_marks.clear();
    if (pool.zones.empty()) add_zone(pool, pool);
    for (const PoolName& zone : pool.zones) add_zone(*file.find_pool(zone.name), pool);
    if (!parts_.empty()) pool_.placement = parts_[0].spec;
    if (!pool.zones.empty()) {
      pool_.copies = static_cast<uint32_t>(
          std::max<ptrdiff_t>(std::ranges::count(parts_, false, &placement::Part::is_gutter), 1));
      // A write waits for each zone that answers, and a lost zone must not fail it.
      if (!pool.written.contains("replicas.write_acks") && !file.cluster.is_used()) pool_.write_acks = 1;
    }
    pool_.placement.parts = std::move(parts_);
  }

  Pool take() && { return std::move(pool_); }

 private:
  void add_zone(const Pool& zone, const Pool& borrower) {
    const Pool settings = settings_for(zone, borrower);
    if (!add_part(zone, settings, false) || !zone.gutter.is_set()) return;
    const Pool& gutter = *file_.find_pool(zone.gutter.name);
    add_part(gutter, settings_for(gutter, settings), true);
  }

  // DNS may have named no server yet, or one that an earlier part has.
  bool add_part(const Pool& lender, const Pool& settings, bool is_gutter) {
    const auto lister = std::make_shared<const Pool>(settings);
    const size_t before = pool_.servers.size();
    for (size_t i = 0; i < lender.servers.size() && pool_.servers.size() < placement::kMaxServers; ++i) {
      if (pool_.listers.emplace(lender.servers[i].address.text(), lister).first->second != lister) continue;
      pool_.servers.push_back(lender.servers[i]);
      pool_.server_marks.push_back(i < lender.server_marks.size() ? lender.server_marks[i] : lender.mark);
    }
    const auto added = static_cast<uint32_t>(pool_.servers.size() - before);
    if (added > 0) parts_.push_back({lender.name, is_gutter, added, lender.placement});
    return added > 0;
  }

  const Config& file_;
  Pool pool_;
  std::vector<placement::Part> parts_;
};

}  // namespace

Config compose(const Config& file) {
  std::set<std::string> lenders;
  std::set<std::string> served;
  for (const Pool& pool : file.pools) {
    if (!pool.listen.empty()) served.insert(pool.name);
    for (const Link& link : links_of(pool)) (link.borrows_servers() ? lenders : served).insert(link.to.name);
  }
  Config composed = file;
  composed.pools.clear();
  for (const Pool& pool : file.pools) {
    if (lenders.contains(pool.name) && !served.contains(pool.name)) continue;
    const bool borrows = pool.gutter.is_set() || !pool.zones.empty();
    Pool& result = composed.pools.emplace_back(borrows ? Composer(file, pool).take() : pool);
    result.copies = std::min(result.copies, kMaxCopiesOfAll);
  }
  return composed;
}

std::vector<placement::Member> servers_listed_by(const Pool& composed, std::string_view name) {
  if (composed.placement.parts.empty())
    return name == composed.name ? composed.servers : std::vector<placement::Member>();
  auto first = composed.servers.begin();
  for (const placement::Part& part : composed.placement.parts) {
    if (part.pool == name) return {first, first + part.servers};
    first += part.servers;
  }
  return {};
}

}  // namespace mcring::config
