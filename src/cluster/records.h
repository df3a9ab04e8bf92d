#pragma once

#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "cluster/status.h"
#include "config/config.h"
#include "topology/agreement.h"

// What is stored in etcd, and under which keys. docs/cluster.md has the format.
namespace mcring::cluster {

constexpr int64_t kVersion = 1;
// etcd takes requests of up to 1.5 MiB.
constexpr size_t kMostViewBytes = size_t{1} << 20;

class Keys {
 public:
  explicit Keys(const std::string& cluster) : root_("/mcring/" + cluster + "/") {}

  // The leader watches all of live(), and every member watches shared().
  std::string live() const { return root_ + "live/"; }
  std::string shared() const { return live() + "shared/"; }
  std::string view() const { return shared() + "view"; }
  std::string leader() const { return shared() + "leader"; }
  // These are prefixes, to be followed by a member's id.
  std::string records() const { return live() + "members/"; }
  std::string leases() const { return live() + "alive/"; }
  std::string notes() const { return live() + "notes/"; }
  std::string deletes(const std::string& pool, const std::string& server) const;

 private:
  std::string root_;
};

// One step of the whole cluster.
struct View {
  int64_t founded = 0;  // in Unix milliseconds; it tells this cluster from an earlier one of the same name
  uint64_t number = 0;
  Agreement pools;
  routing::History routes;  // Its times are in Unix milliseconds.
};

// What one member wants for one pool, and knows of it.
struct Vote {
  std::string ring_id;             // of the ring that its file asks for; empty while DNS has named no server
  std::optional<AgreedRing> ring;  // that ring itself, unless it is the view's
  std::vector<std::string> unreachable;
  bool owes = false;  // A returning server has yet to get some of its deletes.
  bool is_rebalancing = false;
  std::optional<uint64_t> swept;  // AgreedPool::edits as of a rebalance that has just succeeded
  bool is_leaving = false;        // This and the next are as in config::Pool.
  bool is_released = false;
  uint64_t handed_over = 0;  // as in PoolState
};

// The routes that one member's file gives a pool.
struct RouteVote {
  std::string id;
  std::shared_ptr<const routing::PoolRoutes> routes;  // null if they are the view's
};

// It outlives the member's lease, so that any leader can tell that a member has gone without leaving.
struct Record {
  std::string name;
  config::Duration lease{};
  uint64_t applied = 0;
  std::map<std::string, Vote> pools;
  std::map<std::string, RouteVote> routes;  // for the pools that have any
};

// Something about a server that the leader is to put in the view.
struct Note {
  enum class Kind : uint8_t { lost_ledger, missed_flush, hold, release };
  std::string pool;
  std::string server;
  Kind kind;
};

// Keys to be deleted on a server before it returns.
struct Deletes {
  std::vector<std::string> keys;
};

// The key that a member holds under its lease.
struct Alive {};

struct Unreadable : std::runtime_error {
  Unreadable(const std::string& why, bool newer) : std::runtime_error(why), is_newer(newer) {}
  bool is_newer;
};

// The ring that a file asks for. The pool must have servers.
AgreedRing ring_of(const config::Pool& pool);

std::string encode(const View& view);
std::string encode(const Record& record);
std::string encode(const Note& note);
std::string encode(const Deletes& deletes);
std::string encode(const Roll& roll);
std::string encode(Alive alive);

// Checks what it reads, and throws Unreadable. It builds each ring only once while that is in use.
class Reader {
 public:
  View view(std::string_view text);
  Record record(std::string_view text);
  static Note note(std::string_view text);
  static Deletes deletes(std::string_view text);
  static Roll roll(std::string_view text);

 private:
  std::map<std::string, std::weak_ptr<const placement::Placement>> rings_;  // by their JSON
};

}  // namespace mcring::cluster
