#pragma once

#include <map>
#include <string>
#include <vector>

#include "routing/history.h"
#include "topology/gains.h"

// What the members of a cluster have agreed about their pools. docs/cluster.md has the steps.
namespace mcring {

using routing::Stage;

// Where a server is in an outage. It goes through these in order, or from `returning` back to `out`.
enum class Phase : uint8_t {
  in,
  paused,     // Its keys are neither read nor changed.
  out,        // Stand-ins serve, and each member's ledger records what the server misses.
  returning,  // Stand-ins serve, changes also delete the key on the server, and the ledgers are worked off.
  returned,   // It serves, and changes also delete the key on the stand-ins.
};

struct AgreedRing {
  std::string id;  // the same for files that put each key on the same addresses
  RingLayout layout;
  bool fails_over = true;
};

struct FormerRing {
  AgreedRing ring;
  int64_t ended = 0;  // in Unix milliseconds
  bool is_readable = true;
  bool is_swept = false;
};

struct AgreedServer {
  Phase phase = Phase::in;
  bool is_held = false;      // An operator keeps it out.
  bool is_suspect = false;   // Some member cannot reach it, so all probe it.
  bool lost_ledger = false;  // Nobody knows all that it has missed.
  bool missed_flush = false;

  bool must_be_emptied() const { return lost_ledger || missed_flush; }
  bool operator==(const AgreedServer&) const = default;
};

// If the leader could not note the CAS value, each member notes one for itself.
struct AgreedFence {
  uint64_t since = 0;  // the number of the view that brought it
  uint64_t cas = Fence::kUnnoted;

  bool operator==(const AgreedFence&) const = default;
  bool operator<(const AgreedFence& other) const {
    return std::pair(since, cas) < std::pair(other.since, other.cas);
  }
};
using AgreedFences = std::map<std::string, AgreedFence>;  // by address

// The Gain of each server that one edit has fenced.
struct AgreedGain {
  std::vector<AgreedRing> before;
  AgreedFences fences;
};

struct AgreedPool {
  AgreedRing ring;
  Stage stage = Stage::settled;
  AgreedRing next;                              // only while watching
  std::vector<FormerRing> former;               // latest first
  std::map<std::string, AgreedServer> servers;  // by address; absent for one that is simply in
  AgreedFences stand_in_fences;                 // empty while every server is in
  std::vector<AgreedGain> gains;                // latest first
  bool has_leftovers = true;
  uint64_t edits = 0;  // how many edits and outages have moved keys

  AgreedServer server(const std::string& address) const {
    const auto found = servers.find(address);
    return found == servers.end() ? AgreedServer() : found->second;
  }
  bool has_or_watches(const std::string& ring_id) const { return ring_id == ring.id || ring_id == next.id; }
  // The addresses of the servers in this phase, which is not Phase::in.
  std::vector<std::string> in_phase(Phase phase) const;
  // Every server of the present, next and former rings, by address.
  std::map<std::string, placement::Member> members() const;
};

using Agreement = std::map<std::string, AgreedPool>;  // by the pool's name

}  // namespace mcring
