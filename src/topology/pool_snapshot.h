#pragma once

#include <memory>
#include <set>
#include <vector>

#include "config/config.h"
#include "placement/placement.h"
#include "topology/server.h"
#include "topology/target.h"

namespace mcring {

// A server that has, or may have, a key.
struct Location {
  enum class Role : uint8_t {
    copy,
    source,    // a former owner. Every change is deleted there, so what it still has is current
    leftover,  // the same, but not to be read any more
  };
  enum class Presence : uint8_t { unseen, has, lacks, failed };

  Target target;
  Role role = Role::copy;
  Presence presence = Presence::unseen;

  bool is_copy() const { return role == Role::copy; }
};
using Locations = std::vector<Location>;

// An earlier ring of a pool, whose handover window is open. While workers change over, also the next one.
struct PreviousRing {
  std::shared_ptr<const placement::Placement> placement;  // null if forgotten: any key may be on its server
  std::vector<std::shared_ptr<Server>> servers;           // one for each member
  uint32_t copies = 1;
  Time ended;
  bool readable = true;
  std::vector<std::string> lost_keys;  // the addresses that lost keys when it ended
  std::set<const Server*> scanned;  // a rebalance has left these none of its keys, so they take no more part
  std::vector<std::optional<uint32_t>> indexes;  // of the other `servers` in PoolSnapshot::known
};

// One pool as one version of the file describes it. Immutable, so workers share it.
struct PoolSnapshot {
  config::Pool settings;
  std::shared_ptr<const placement::Placement> placement;  // null while discovery has found no server
  std::vector<std::shared_ptr<Server>> servers;  // one for each member; members with one address share theirs
  std::vector<std::shared_ptr<Server>> known;    // those, and then the removed ones that an era still has
  std::vector<std::string> titles;               // one for each member, and no two alike
  std::shared_ptr<PoolState> state;
  uint32_t copies = 1;                       // as many as the settings ask for and there are servers for
  std::vector<PreviousRing> previous_rings;  // latest first
  std::set<std::string>
      may_hold_leftovers;         // addresses that may still hold keys from an era whose window has closed
  uint64_t edits = 0;             // how often keys have moved
  bool has_had_replicas = false;  // so a write may have been acknowledged that a server has yet to get

  size_t servers_up() const;
  std::span<const std::shared_ptr<Server>> removed() const {
    return std::span(known).subspan(servers.size());
  }
  uint32_t write_acks() const { return settings.write_acks_of(copies); }
  // For one key's copies: a majority is of those that some server can take.
  uint32_t write_acks(std::span<const Location> of_key) const;
  uint32_t read_acks() const { return std::min(settings.read_acks, copies); }

  // Empty if the settings hide them.
  HotKeys::Report hot_keys(Time now) const;

  // The rest need a placement.

  // The copy that comes first.
  Target target_of(std::string_view key) const;
  // One for each copy: those at home in the ring's order, then stand-ins, then those that nobody can take.
  Locations copies_of(std::string_view key) const;
  // The copies, and then the former owners.
  Locations locations_of(std::string_view key) const;
  // Whether there may be more than one place.
  bool is_spread(std::string_view key) const {
    return copies > 1 || (!previous_rings.empty() && has_moved(key));
  }

 private:
  bool fails_over() const;
  bool has_moved(std::string_view key) const;
};

// Every pool, as of one configuration.
using Topology = std::vector<std::shared_ptr<const PoolSnapshot>>;

}  // namespace mcring
