// Clients of five proxies record all that they see while servers, links, proxies and etcd fail at random, and
// the ring keeps changing. MCRING_FAULT_SECONDS sets how long, and MCRING_SEED the commands and faults; the
// threads' timing is the machine's.
#include "integration/fixture.h"
#include "support/failure_shares.h"
#include "support/isolated_fleet.h"
#include "support/settings.h"

namespace mcring::testing {
namespace {

class ClusterFaults : public ::testing::Test {
 protected:
  using Fault = void (ClusterFaults::*)();
  using Kind = IsolatedFleet::Kind;

  // Each round is checked by itself, with keys of its own, so a long run takes no more memory.
  static constexpr auto kRoundLength = 6s;
  static constexpr size_t kMostExtraRounds = 20;
  static constexpr auto kLease = IsolatedFleet::kLease;

  void start(Kind kind, std::vector<std::string> keys) {
    has_everything_ = kind == Kind::cluster_with_linked_pools;
    keys.insert(keys.end(),
                {"timeout: 200ms", "health: {eject_after: 2, probe_interval: 100ms}", "read_errors: error",
                 fmt::format("handover: {{window: 1s, rebalance: {}}}", has_everything_)});
    fleet_.emplace(kind, std::move(keys), random_());
  }

  void rest(std::chrono::milliseconds least, std::chrono::milliseconds most) {
    std::this_thread::sleep_for(least + 1ms * (random_() % (most - least).count()));
  }
  void let_it_last() { rest(200ms, 2500ms); }
  void begin(std::string kind) { episodes_.push_back({.kind = std::move(kind), .began = Clock::now()}); }
  Memcached& any_server() { return fleet_->server_in_ring(random_()); }
  size_t any_proxy() { return random_() % IsolatedFleet::kProxies; }

  // The leader half the time, and always until the lead has changed hands.
  size_t begin_on_proxy(const std::string& kind) {
    const size_t leader = fleet_->leader();
    const size_t other = (leader + 1 + random_() % (IsolatedFleet::kProxies - 1)) % IsolatedFleet::kProxies;
    const size_t proxy = random_() % 2 == 0 || fleet_->leader_changes() == 0 ? leader : other;
    begin((proxy == leader ? "leader " : "member ") + kind);
    episodes_.back().victims.push_back(fleet_->number_of(proxy));
    return proxy;
  }

  size_t begin_on_etcd(const std::string& kind) {
    const bool is_leader = random_() % 2 == 0;
    const size_t node =
        (fleet_->etcd().leader() + (is_leader ? 0 : 1 + random_() % 2)) % fleet_->etcd().size();
    begin((is_leader ? "etcd leader " : "etcd follower ") + kind);
    return node;
  }

  void start_again(size_t proxy) {
    fleet_->start(proxy);
    episodes_.back().victims.push_back(fleet_->number_of(proxy));
  }

  void break_nothing() {
    begin("edits alone");
    rest(3s, 4s);
  }

  // On a slow machine, the usual hot keys change between any two pipelines, and so never hit the cache.
  void read_one_key() {
    fleet_->read_one_cached_key();
    break_nothing();
  }

  void freeze_server() {
    const Memcached& server = any_server();
    begin("server frozen");
    server.freeze();
    let_it_last();
    server.thaw();
  }

  void kill_server() {
    Memcached& server = any_server();
    begin("server killed");
    server.kill();
    let_it_last();
    server.start();
  }

  void restart_server() {
    begin("server restarted");
    any_server().start();
  }

  void cut_link() {
    const size_t proxy = any_proxy();
    const std::string server = any_server().address().host;
    begin("server cut from one proxy");
    fleet_->network().cut(proxy, server);
    let_it_last();
    fleet_->network().heal(proxy, server);
  }

  void cut_server_off() {
    const std::string server = any_server().address().host;
    begin("server cut from all");
    for (size_t i = 0; i < IsolatedFleet::kProxies; ++i) fleet_->network().cut(i, server);
    let_it_last();
    for (size_t i = 0; i < IsolatedFleet::kProxies; ++i) fleet_->network().heal(i, server);
  }

  // On a starved machine an order may miss its deadline, and it does no harm to repeat one.
  void order(const std::string& verb, const Address& server) {
    const size_t proxy = any_proxy();
    wait_until("a member carries out " + verb, [&] {
      const Finished finished = fleet_->order(proxy, verb, server);
      if (finished.status != 0) fmt::print("{} failed: {}", verb, finished.errors);
      return finished.status == 0;
    });
  }

  void eject_server() {
    const Address server = fleet_->server(random_() % IsolatedFleet::kLastingServers).address();
    begin("server ejected by hand");
    order("eject", server);
    let_it_last();
    order("restore", server);
  }

  void cut_from_etcd(const std::string& kind, std::chrono::milliseconds least,
                     std::chrono::milliseconds most) {
    const size_t proxy = begin_on_proxy(kind);
    fleet_->network().cut(proxy, fleet_->etcd().address().host);
    rest(least, most);
    fleet_->network().heal(proxy, fleet_->etcd().address().host);
  }
  void cut_from_etcd_briefly() { cut_from_etcd("cut from etcd, < lease", kLease / 10, kLease * 9 / 10); }
  void cut_from_etcd_for_long() { cut_from_etcd("cut from etcd, > lease", kLease * 11 / 10, kLease * 2); }

  void end_proxy(const std::string& kind, int signal) {
    const size_t proxy = begin_on_proxy(kind);
    fleet_->stop(proxy, signal);
    let_it_last();
    start_again(proxy);
  }
  void kill_proxy() { end_proxy("killed", SIGKILL); }
  void stop_proxy() { end_proxy("stopped", SIGTERM); }

  void freeze_proxy() {
    const Process& process = fleet_->process(begin_on_proxy("frozen"));
    process.freeze();
    rest(200ms, kLease * 2);
    process.signal(SIGCONT);
  }

  void kill_etcd_node() {
    const size_t node = begin_on_etcd("killed");
    fleet_->etcd().kill(node);
    let_it_last();
    fleet_->etcd().start(node);
    fleet_->etcd().wait_until_ready();
  }

  void freeze_etcd_node() {
    const size_t node = begin_on_etcd("frozen");
    fleet_->etcd().freeze(node);
    let_it_last();
    fleet_->etcd().thaw(node);
  }

  // The proxy's ledger is lost or passed on, and the server is back before or after the proxy is.
  void end_proxy_in_outage(const std::string& kind, int signal) {
    const Memcached& server = any_server();
    const size_t proxy = begin_on_proxy(kind);
    episodes_.back().is_single = false;
    server.freeze();
    rest(500ms, 1500ms);
    fleet_->stop(proxy, signal);
    if (random_() % 2 == 0) server.thaw();
    rest(0ms, 1000ms);
    start_again(proxy);
    server.thaw();
  }
  void kill_proxy_in_outage() { end_proxy_in_outage("killed in an outage", SIGKILL); }
  void stop_proxy_in_outage() { end_proxy_in_outage("stopped in an outage", SIGTERM); }

  // Every fault has its turn before any has another.
  Fault next_fault() {
    if (deck_.empty()) {
      deck_ = {&ClusterFaults::freeze_server,
               &ClusterFaults::kill_server,
               &ClusterFaults::restart_server,
               &ClusterFaults::cut_link,
               &ClusterFaults::cut_server_off,
               &ClusterFaults::eject_server,
               &ClusterFaults::cut_from_etcd_briefly,
               &ClusterFaults::cut_from_etcd_for_long,
               &ClusterFaults::kill_proxy,
               &ClusterFaults::stop_proxy,
               &ClusterFaults::freeze_proxy,
               &ClusterFaults::kill_etcd_node,
               &ClusterFaults::freeze_etcd_node,
               &ClusterFaults::kill_proxy_in_outage,
               &ClusterFaults::stop_proxy_in_outage};
      std::ranges::shuffle(deck_, dealer_);
      if (deals_backwards_) std::ranges::reverse(deck_);
    }
    const Fault fault = deck_.back();
    deck_.pop_back();
    return fault;
  }

  // With replicas, an item's move mostly counts as the repair of one copy from another.
  uint64_t copied_items() const { return fleet_->total("handovers") + fleet_->total("read_repairs"); }

  // The counters that a run has to raise, each with a fault that gives it the chance.
  std::vector<std::pair<std::string, Fault>> goals() const {
    std::vector<std::pair<std::string, Fault>> all = {{"lapses", &ClusterFaults::cut_from_etcd_for_long},
                                                      {"failovers", &ClusterFaults::freeze_server}};
    if (!has_everything_) return all;
    all.emplace_back("gutter_failovers", &ClusterFaults::eject_server);
    all.emplace_back("cache_hits", &ClusterFaults::read_one_key);
    for (const char* name : {"zone_hits", "prefix_moves", "rebalanced_keys"})
      all.emplace_back(name, &ClusterFaults::break_nothing);
    return all;
  }

  // A fault that leads to something which the run has yet to reach, or null.
  Fault fault_still_needed() {
    for (const auto& [name, fault] : goals()) {
      if (fleet_->total(name) == 0) return fault;
    }
    if (fleet_->leader_changes() == 0) return &ClusterFaults::stop_proxy;
    return copied_items() == 0 ? &ClusterFaults::freeze_server : nullptr;
  }
  static Fault link_fault() { return &ClusterFaults::cut_link; }

  // It has at least one fault, and the next begins only when the last has left no trace.
  std::vector<std::string> run_round(Clock::time_point end, const std::function<Fault()>& choose) {
    episodes_.clear();
    fleet_->begin_round();
    rest(200ms, 400ms);
    do {
      (this->*choose())();
      episodes_.back().ended = Clock::now();
      // A fault's effects may show only after its end.
      rest(100ms, 200ms);
      fleet_->wait_until_well();
      episodes_.back().recovered = Clock::now();
      rest(100ms, 400ms);
    } while (Clock::now() < end);

    const std::vector<Operation> history = fleet_->end_round();
    shares_.add(history, episodes_);
    std::vector<std::string> found = violations(history, [this](const std::string& key) {
      return has_everything_ && LinkedFile::is_cached(key) ? Clock::duration(LinkedFile::kCacheTtl).count()
                                                           : 0;
    });
    operations_ += history.size();
    for (const Operation& op : history) {
      if (op.kind == Operation::Kind::read && op.outcome == Operation::Outcome::done) ++hits_;
      if (Clock::duration(op.end - op.start) >= 30s) found.push_back(op.key + ": no reply");
    }
    return found;
  }

  // With the times that the checker uses.
  std::string describe_round() const {
    std::string text = fmt::format("seed {}\n", seed_);
    for (const FailureShares::Episode& episode : episodes_) {
      text += fmt::format("{} from {} to {}\n", episode.kind, episode.began.time_since_epoch().count(),
                          episode.ended.time_since_epoch().count());
    }
    return text;
  }

  void expect_clean_history(Kind kind, std::vector<std::string> keys = {}) {
    if (!may_make_namespaces()) return rerun_in_user_namespace();
    start(kind, std::move(keys));
    const Clock::time_point end = Clock::now() + setting("MCRING_FAULT_SECONDS", 20) * 1s;
    for (size_t round = 1; Clock::now() < end; ++round) {
      const Clock::time_point round_end = std::min(end, Clock::now() + kRoundLength);
      ASSERT_THAT(run_round(round_end, [this] { return next_fault(); }), ::testing::IsEmpty())
          << describe_round();
      if (round % 16 == 0) std::cout << fleet_->footprint() << std::endl;
    }
    for (size_t round = 0; round < kMostExtraRounds; ++round) {
      const Fault fault = fault_still_needed();
      if (fault == nullptr) break;
      ASSERT_THAT(run_round(Clock::now(), [fault] { return fault; }), ::testing::IsEmpty())
          << describe_round();
    }

    fmt::print("{}\n{}seed {}: {} operations, {} hits, {} changes of leader\n", fleet_->footprint(),
               shares_.table(), seed_, operations_, hits_, fleet_->leader_changes());
    for (const char* name : {"failed_reads", "failed_writes", "handovers", "read_repairs"})
      fmt::print("{} {}\n", name, fleet_->total(name));
    for (const auto& [name, fault] : goals()) {
      fmt::print("{} {}\n", name, fleet_->total(name));
      EXPECT_GT(fleet_->total(name), 0) << name;
    }
    EXPECT_GT(copied_items(), 0);
    EXPECT_GT(fleet_->leader_changes(), 0);
    EXPECT_GT(hits_, operations_ / 20);
  }

  const uint64_t seed_ = setting("MCRING_SEED", 1);
  std::mt19937_64 random_{seed_};
  std::mt19937_64 dealer_{seed_};
  std::vector<Fault> deck_;
  bool deals_backwards_ = false;
  bool has_everything_ = false;
  std::optional<IsolatedFleet> fleet_;
  std::vector<FailureShares::Episode> episodes_;  // of the present round
  FailureShares shares_;
  size_t operations_ = 0;
  size_t hits_ = 0;
};

TEST_F(ClusterFaults, NoReadIsStaleThroughAnyMember) { expect_clean_history(Kind::cluster); }

// A short run gets through about half of the faults, so this one begins with the other half.
TEST_F(ClusterFaults, NorWithReplicas) {
  deals_backwards_ = true;
  expect_clean_history(Kind::cluster, {"replicas: {copies: 2}"});
}

TEST_F(ClusterFaults, NorWithEverythingOn) { expect_clean_history(Kind::cluster_with_linked_pools); }

TEST_F(ClusterFaults, TheCheckFailsWithoutACluster) {
  if (!may_make_namespaces()) return rerun_in_user_namespace();
  start(Kind::lone_proxies, {});
  const auto has_stale_read = ::testing::Contains(HasSubstr("a stale value"));
  std::vector<std::string> found;
  for (size_t round = 0; round < kMostExtraRounds && !::testing::Value(found, has_stale_read); ++round)
    found = run_round(Clock::now(), [] { return link_fault(); });
  EXPECT_THAT(found, has_stale_read);
}

}  // namespace
}  // namespace mcring::testing
