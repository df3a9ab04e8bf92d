#pragma once

#include <algorithm>
#include <chrono>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "placement/dialects.h"
#include "placement/spec.h"

namespace mcring::security {
struct Keyring;
}

// A checked configuration. The initial values here are the defaults; docs/configuration.md explains each.
namespace mcring::config {

using Duration = std::chrono::milliseconds;
using namespace std::chrono_literals;

// A place in the file, counted from 1.
struct Mark {
  int line = 1;
  int column = 1;
};

struct Listener {
  placement::Address address;
  uint32_t mode = 0;  // of a Unix socket; 0 leaves it to the umask
  Mark mark;
};

enum class ReadErrors { miss, error };
enum class Failover { next, none };
enum class OnOverflow { stay_out, flush, serve_stale };
enum class ReadFrom { first, least_loaded };

constexpr uint32_t kMaxCopies = 8;
constexpr uint32_t kMaxCopiesOfAll = 64;     // under `copies: all`
constexpr uint32_t kAllCopies = UINT32_MAX;  // as a number of copies or of acknowledgements
constexpr size_t kMaxPrefixes = 10'000;      // of one pool
constexpr size_t kMaxHops = 8;               // from pool to pool, by prefixes and warm_from

// The DNS name that a pool's servers come from, if they are not in the file.
struct Discovery {
  placement::Address name;  // empty if unused; an SRV name begins with an underscore and its port is ignored
  Duration interval = 5s;
  Duration grace = 5min;
  std::optional<placement::Address> resolver;

  bool is_used() const { return !name.host.empty(); }
  bool is_srv() const { return name.host.starts_with('_'); }
  bool operator==(const Discovery&) const = default;
};

// What discovery knows of a server besides its place in the ring.
struct Sighting {
  placement::Address at;  // where to connect: an SRV target's IP address, and otherwise the server's own
  bool is_listed = true;  // If not, DNS has stopped naming the server, and `discover.grace` is running.

  bool operator==(const Sighting&) const = default;
};

// A file that the configuration names.
struct FileName {
  std::string path;  // as written; empty if unset
  Mark mark;

  bool is_set() const { return !path.empty(); }
};

// Where one pool names another.
struct PoolName {
  std::string name;  // empty if unset
  Mark mark;

  bool is_set() const { return !name.empty(); }
};

struct Prefix {
  std::string text;
  PoolName pool;
  bool strips = false;
};

struct Pool {
  std::string name;
  Mark mark;
  std::vector<Listener> listen;
  std::vector<placement::Member> servers;
  std::vector<Mark> server_marks;
  Discovery discover;
  std::map<std::string, Sighting> sightings;  // by the address in `servers`
  placement::Spec placement{placement::find_dialect("libketama")};

  std::vector<Prefix> prefixes;
  PoolName gutter;
  PoolName warm_from;
  std::vector<PoolName> also_invalidate;
  PoolName mirror;
  double mirror_share = 1;
  std::vector<PoolName> zones;
  PoolName prefer;                             // as written
  std::string preferred_zone;                  // with any variable replaced
  std::set<std::string, std::less<>> written;  // the keys that the file gives
  bool is_leaving = false;  // The file gives it no servers, but the routes in use still lead to those it had.
  bool is_released = false;  // It is leaving, and no other pool lists any of those servers.
  // For a pool from compose(), by address: the settings that apply to each server of a gutter or a zone.
  std::map<std::string, std::shared_ptr<const Pool>> listers;

  Duration timeout = 500ms;
  size_t max_value = size_t{32} << 20;
  bool allow_flush = true;
  bool allow_key_listing = false;
  std::optional<bool> server_meta;  // unless set, each server's release decides
  ReadErrors read_errors = ReadErrors::miss;
  Failover failover = Failover::next;
  Duration failover_ttl = 5min;
  uint32_t eject_after = 3;
  Duration probe_interval = 1s;
  Duration idle_probe = 5s;
  size_t repair_max_size = size_t{32} << 20;
  OnOverflow on_overflow = OnOverflow::stay_out;

  Duration handover_window = 10min;
  Duration lead_time = 0s;
  bool rebalance = false;
  size_t rebalance_rate = 100'000'000;  // bytes a second from each source
  uint32_t copies = 1;
  uint32_t write_acks = 0;  // 0 is a majority; see also kAllCopies
  uint32_t read_acks = 1;
  ReadFrom read_from = ReadFrom::first;
  Duration cache_ttl = 0s;
  size_t cache_size = size_t{64} << 20;
  bool show_hot_keys = true;

  FileName tls_cert;
  FileName tls_key;
  FileName tls_client_ca;
  FileName auth_file;
  bool server_tls = false;
  bool server_tls_verify = true;
  std::string server_tls_name;
  FileName server_tls_ca;
  FileName server_tls_cert;
  FileName server_tls_key;
  FileName server_auth_file;
  std::shared_ptr<const security::Keyring> keyring;  // what those files hold, once it has been loaded

  uint32_t backlog = 4096;
  bool tcp_keepalive = false;
  bool reuse_port = false;
  bool preconnect = false;

  // False for a pool that only passes keys on by their prefixes.
  bool keeps_keys() const { return !servers.empty() || discover.is_used() || !zones.empty(); }

  Sighting sighting_of(const placement::Member& server) const {
    const auto found = sightings.find(server.address.text());
    return found == sightings.end() ? Sighting{server.address} : found->second;
  }

  // How many of `kept` copies must have a write. Fewer are kept than `copies` while there are too few
  // servers.
  uint32_t write_acks_of(uint32_t kept) const {
    return write_acks == 0 ? kept / 2 + 1 : std::min(write_acks, kept);
  }
};

enum class OnLostContact { serve, miss };

// The proxies that agree, through etcd, on rings and outages.
struct Cluster {
  std::vector<placement::Address> etcd;  // empty if the proxy decides alone
  std::string name = "mcring";
  Duration lease = 5s;
  OnLostContact on_lost_contact = OnLostContact::serve;

  bool tls = false;
  FileName tls_ca;
  FileName tls_cert;
  FileName tls_key;
  FileName auth_file;
  std::shared_ptr<const security::Keyring> keyring;  // what those files hold, once it has been loaded

  bool is_used() const { return !etcd.empty(); }
};

enum class Format { native, twemproxy };
enum class LogLevel { error, warning, info, debug };
enum class LogFormat { text, json };

// As syslog and `-v` number the levels.
constexpr int verbosity_of(LogLevel level) {
  return level == LogLevel::debug ? 7 : 3 + static_cast<int>(level);
}

struct Config {
  std::string file;
  size_t digest = 0;  // of the file's bytes
  Format format = Format::native;
  uint32_t threads = 0;  // 0 is `auto`
  size_t max_memory = size_t{256} << 20;
  uint32_t max_connections = 40'000;
  Duration drain_timeout = 5s;
  Duration dns_refresh = 5s;
  std::optional<Listener> admin;
  std::optional<Listener> control;
  std::string state_dir;  // empty if unset
  bool watch_config = false;
  Cluster cluster;
  LogLevel log_level = LogLevel::info;
  LogFormat log_format = LogFormat::text;
  std::vector<Pool> pools;

  const Pool* find_pool(std::string_view name) const {
    for (const Pool& pool : pools) {
      if (pool.name == name) return &pool;
    }
    return nullptr;
  }
};

}  // namespace mcring::config
