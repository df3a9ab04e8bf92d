#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "config/config.h"
#include "placement/placement.h"
#include "topology/agreed_layout.h"

namespace mcring {

// A server that the pool no longer uses, and that may have leftovers.
struct Departure {
  Time at;
  // If the server joins again while writes to it are still in doubt, it keeps its ledger.
  std::weak_ptr<Server> server;
};

// One pool as one version of the file describes it. Immutable, so workers share it.
struct PoolSnapshot {
  config::Pool settings;
  std::shared_ptr<const placement::Placement> placement;  // null while discovery has found no server
  // One for each line of `servers` in the file. Lines with one address share a Server.
  std::vector<std::shared_ptr<Server>> servers;
  // `servers`, and then the removed servers that a previous ring still has.
  std::vector<std::shared_ptr<Server>> known;
  std::vector<std::string> titles;  // one for each member, and no two alike
  std::shared_ptr<PoolState> state;
  uint32_t copies = 1;                        // as many as the settings ask for and there are servers for
  std::optional<size_t> preferred_zone;       // as a part of the placement
  std::vector<PreviousRing> previous_rings;   // latest first
  std::map<std::string, Departure> departed;  // by address
  std::map<const Server*, std::shared_ptr<const Gains>> gains;
  std::vector<const Gains*> gains_of_known;  // the same, by index in `known`; empty if there are none
  uint64_t edits = 0;                        // how many edits have moved keys
  bool has_lost_its_past = false;  // Its saved state was unreadable, so any server may have leftovers.
  // If so, a write may have been acknowledged that some server has yet to get.
  bool has_had_replicas = false;

  // Other proxies take the same steps, in a cluster or under `handover.lead_time`: see pool/markers.h.
  bool is_shared = false;
  Stage stage = Stage::settled;  // While watching, the next ring is the first of `previous_rings`.
  Time stage_began;
  std::shared_ptr<const PoolSnapshot> upcoming;  // what follows the watching, under `handover.lead_time`
  std::shared_ptr<const AgreedLayout> agreed;    // null outside a cluster
  bool is_recovered = false;                     // It comes from `state_dir`, and has never been served.

  // False while there are no servers, and for random placement, under which no key belongs anywhere.
  bool has_owners() const {
    return placement && settings.placement.dialect->method != placement::Method::random;
  }
  // Whether every proxy that is within a step of this one keeps each key's copies on the same servers.
  bool is_calm() const { return stage == Stage::settled && (!agreed || !agreed->is_changing()); }
  bool are_identities_settled() const { return std::ranges::all_of(known, &Server::is_identity_settled); }
  size_t servers_up() const { return servers.size() - std::ranges::count_if(servers, &Server::is_ejected); }
  std::span<const std::shared_ptr<Server>> removed() const {
    return std::span(known).subspan(servers.size());
  }
  uint32_t write_acks() const { return settings.write_acks_of(copies); }
  // How many of these copies must have a write. `majority` and `all` are counted among those that some server
  // can take.
  uint32_t write_acks(std::span<const Location> of_key) const;
  // In a cluster, copies that all get each write cannot differ.
  uint32_t read_acks() const {
    return agreed && write_acks() == copies ? 1 : std::min(settings.read_acks, copies);
  }

  // The busiest keys, or none if the settings hide them.
  HotKeys::Report hot_keys(Time now) const;

  // The fence that the key is behind on this one of the `known` servers, or null.
  const Fence* fence_on(uint32_t server, std::string_view key) const {
    if (gains_of_known.empty() || gains_of_known[server] == nullptr) return nullptr;
    return fence_of(*gains_of_known[server], known[server]->address, key);
  }

  // The functions below need a placement.

  // Where the key's first copy goes just now.
  Target target_of(std::string_view key) const;
  // The key's owner in one zone. The target has no server unless that owner is simply in.
  Target home_in(size_t zone, std::string_view key) const;
  // One location for each copy: first those on their owners, in the ring's order, then stand-ins, then copies
  // that no server can take.
  Locations copies_of(std::string_view key) const;
  // The copies, and then the former owners.
  Locations locations_of(std::string_view key) const;
  // Whether the key may have more than one location. It is much cheaper than locations_of().
  bool is_spread(std::string_view key) const {
    if (copies > 1) return true;
    if (agreed && !agreed->are_all_in)
      return (agreed->has_returning || !previous_rings.empty()) && locations_of(key).size() > 1;
    return !previous_rings.empty() && has_moved(key);
  }

 private:
  bool fails_over() const;
  void add_fences(std::span<Location> locations, std::string_view key) const;
  bool has_moved(std::string_view key) const;
};

// How long a marker or a lock on a server outlasts a proxy that has died holding it. A server counts whole
// seconds, so it may end one sooner.
inline std::chrono::seconds marker_life(const config::Pool& settings) {
  return std::chrono::ceil<std::chrono::seconds>(4 * settings.timeout) + 1s;
}

// Gives each server a distinct title for statistics, since one server's name may be another's address.
std::vector<std::string> titles_of(const std::vector<placement::Member>& members);
// Fills in PoolSnapshot::known, what goes by its indexes, and the preferred zone.
void index_servers(PoolSnapshot& snapshot);

// Every pool as of one configuration, and the routes between them.
struct Topology : std::vector<std::shared_ptr<const PoolSnapshot>> {
  using vector::vector;

  // Null if there is no such pool.
  std::shared_ptr<const PoolSnapshot> find(std::string_view name) const;

  // Never null. Its times are those of the Scheduler.
  std::shared_ptr<const routing::History> routes = std::make_shared<routing::History>();
  bool are_routes_agreed = false;  // A cluster's leader takes their steps.
  routing::Names entrances;
  // The file's routes wait until these pools have been rebalanced: see plan_routes().
  routing::Names awaited;
};

}  // namespace mcring
