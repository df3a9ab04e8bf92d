// Clients record all that they see while real servers and their networks fail at random. MCRING_FAULT_SECONDS
// sets how long, and MCRING_SEED the commands and faults; the threads' timing is the machine's.
#include <deque>
#include <future>

#include "integration/fixture.h"
#include "support/recorded_load.h"
#include "support/relay.h"
#include "support/settings.h"

namespace mcring::testing {
namespace {

constexpr auto kRound =
    5s;  // each is checked by itself, with keys of its own, so a long run takes no more memory

class Faults : public ::testing::Test {
 protected:
  void start(std::vector<std::string> keys, size_t servers = 4) {
    layout_.pool_keys = std::move(keys);
    layout_.pool_keys.insert(layout_.pool_keys.end(),
                             {"timeout: 100ms", "health: {eject_after: 2, probe_interval: 10ms}"});
    for (size_t i = 0; i < servers; ++i)
      layout_.servers.push_back(relays_.emplace_back(servers_.emplace_back().address()).address());
    proxy_.emplace(layout_);
  }

  // A server joins or leaves.
  void edit_ring(std::mt19937_64& random) {
    const Address server = relays_[random() % relays_.size()].address();
    if (std::ranges::count(layout_.servers, server) == 0) {
      layout_.servers.push_back(server);
    } else if (layout_.servers.size() > 3) {
      std::erase(layout_.servers, server);
    }
  }

  void keep_reloading(Clock::time_point end, uint64_t seed) {
    for (std::mt19937_64 random(seed); Clock::now() < end; std::this_thread::sleep_for(200ms)) {
      edit_ring(random);
      EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("reloaded"));
    }
  }

  // One fault at a time, since a cut while a server is frozen is where the promise ends.
  void cause_a_fault() {
    const size_t victim = random_() % servers_.size();
    const auto last = [this] {
      std::this_thread::sleep_for(std::chrono::milliseconds(20 + random_() % 500));
    };
    switch (random_() % 6) {
      case 0:
        servers_[victim].freeze();
        last();
        servers_[victim].thaw();
        break;
      case 1:
        servers_[victim].kill();
        last();
        servers_[victim].start();
        break;
      case 2:
        servers_[victim].start();
        break;
      case 3:
        relays_[victim].hold();
        last();
        break;
      case 4:
        relays_[victim].black_hole();
        last();
        break;
      default:
        relays_[victim].cut();
    }
    relays_[victim].release();
    std::this_thread::sleep_for(std::chrono::milliseconds(50 + random_() % 200));
  }

  std::vector<std::string> run_round(bool reloads = false) {
    const Clock::time_point end = Clock::now() + kRound;
    const RecordingClient::Habits habits{fmt::format("r{}k", ++rounds_), 200, 8, 20'000};
    RecordedLoad load(layout_.listen, habits, random_());
    if (has_reader_) load.add_reader();
    std::future<void> editor;
    if (reloads) editor = std::async(std::launch::async, &Faults::keep_reloading, this, end, random_());
    while (Clock::now() < end) cause_a_fault();
    if (reloads) editor.get();

    const std::vector<Operation> history = load.finish();
    operations_ += history.size();
    return violations(history);
  }

  // On a slow machine it goes on until each of `expected` has happened. Each reload empties the
  // hot-key cache, so every second of those further rounds has none.
  void expect_clean_history(bool reloads, std::vector<std::string> expected = {}) {
    expected.emplace_back("failovers");
    const auto is_unseen = [this](const std::string& name) { return proxy_->stat(name) == 0; };
    for (const Clock::time_point end = Clock::now() + setting("MCRING_FAULT_SECONDS", 10) * 1s;
         Clock::now() < end || (rounds_ < 40 && std::ranges::any_of(expected, is_unseen));) {
      ASSERT_THAT(run_round(reloads && (Clock::now() < end || rounds_ % 2 == 1)), ::testing::IsEmpty())
          << "seed " << seed_;
      if (rounds_ % 24 == 0) print_footprint();
    }
    const uint64_t failed = proxy_->stat("failed_reads") + proxy_->stat("failed_writes");
    fmt::print("seed {}: {} operations, {} failed ({:.3f}%), {} hits, {} ejections\n", seed_, operations_,
               failed, 100.0 * static_cast<double>(failed) / static_cast<double>(operations_),
               proxy_->stat("hits"), proxy_->stat("ejections"));
    EXPECT_GT(proxy_->stat("hits"), operations_ / 10);
    for (const std::string& name : expected) EXPECT_FALSE(is_unseen(name)) << name;
    wait_until("all is repaired",
               [this] { return proxy_->stat("servers_ejected") + proxy_->stat("ledger_bytes") == 0; });
  }

  // The proxy is killed at a random moment of each outage, or just after it, and sometimes finds another ring
  // when it starts.
  std::vector<std::string> run_round_of_kills(bool edits) {
    RecordedLoad load(layout_.listen, {fmt::format("r{}k", ++rounds_), 200}, random_(),
                      RecordedLoad::OnClose::reconnect);
    for (const Clock::time_point end = Clock::now() + kRound; Clock::now() < end; ++kills_) {
      const size_t victim = random_() % servers_.size();
      const bool is_out = random_() % 4 != 0;
      if (is_out) servers_[victim].freeze();
      std::this_thread::sleep_for(
          std::chrono::milliseconds(is_out ? 300 + random_() % 200 : random_() % 100));
      if (random_() % 2 == 0) {
        servers_[victim].thaw();
        std::this_thread::sleep_for(std::chrono::milliseconds(random_() % 60));
      }
      hits_ += proxy_->stat("hits");
      proxy_->stop(SIGKILL);
      if (edits && random_() % 2 == 0) edit_ring(random_);
      write_file(proxy_->file(), layout_.yaml());
      proxy_->start();
      recoveries_ += occurrences(proxy_->log(), "it was out before the restart");
      servers_[victim].thaw();
      load.wait_for_pipelines(50);
    }
    const std::vector<Operation> history = load.finish();
    operations_ += history.size();
    return violations(history);
  }

  void expect_clean_history_through_kills(std::vector<std::string> keys, bool edits) {
    layout_.top_keys.push_back("state_dir: " + scratch_path("state").string());
    start(std::move(keys), 5);
    for (const Clock::time_point end = Clock::now() + setting("MCRING_FAULT_SECONDS", 10) * 1s;
         Clock::now() < end || (rounds_ < 40 && recoveries_ < 3);)
      ASSERT_THAT(run_round_of_kills(edits), ::testing::IsEmpty()) << "seed " << seed_;
    fmt::print("seed {}: {} operations, {} hits, {} kills, {} servers out across one\n", seed_, operations_,
               hits_, kills_, recoveries_);
    EXPECT_GE(recoveries_, 3);
    EXPECT_GT(hits_, operations_ / 20);
  }

  void print_footprint() {
    const std::filesystem::directory_iterator descriptors(
        fmt::format("/proc/{}/fd", proxy_->process().pid()));
    fmt::print("round {}: {} kB resident, {} descriptors, {} reloads, {} keys rebalanced\n", rounds_,
               proxy_->process().memory("VmRSS") / 1000, std::distance(descriptors, {}),
               proxy_->stat("reloads"), proxy_->stat("rebalanced_keys"));
  }

  const uint64_t seed_ = setting("MCRING_SEED", 1);
  std::mt19937_64 random_{seed_};
  std::deque<Memcached> servers_;
  std::deque<Relay> relays_;
  Layout layout_{.top_keys = {"threads: 3"}};
  std::optional<RunningProxy> proxy_;
  bool has_reader_ = false;
  size_t rounds_ = 0;
  size_t operations_ = 0;
  size_t hits_ = 0;  // of the processes that have been killed
  size_t kills_ = 0;
  size_t recoveries_ = 0;
};

TEST_F(Faults, NoReadIsStaleAndNoReplyGoesAstray) {
  start({});
  expect_clean_history(false);
}

TEST_F(Faults, NorWhileTheRingKeepsChanging) {
  start({}, 5);
  expect_clean_history(true, {"handovers"});
}

TEST_F(Faults, NorWithTheRebalancer) {
  start({"handover: {rebalance: true}"}, 5);
  expect_clean_history(true);
  proxy_->wait_for_log("rebalance done");
}

TEST_F(Faults, NorWithEverythingOn) {
  start({"handover: {rebalance: true}", "replicas: {copies: 2, write_acks: 1, read_from: least_loaded}",
         "hot_keys: {cache_ttl: 10s}"},
        5);
  has_reader_ = true;
  expect_clean_history(true, {"cache_hits", "read_repairs"});
}

TEST_F(Faults, NorWhenKeysReturnAfterTheirWindows) {
  start({"handover: {window: 100ms}"}, 5);
  expect_clean_history(true, {"old_copies"});
  EXPECT_THAT(proxy_->log(), HasSubstr("fenced off"));
}

TEST_F(Faults, NorWhenTheProxyIsKilled) { expect_clean_history_through_kills({}, false); }

TEST_F(Faults, NorWhenItIsKilledWithReplicasAndEdits) {
  expect_clean_history_through_kills({"handover: {window: 2s}", "replicas: {copies: 2, write_acks: 1}"},
                                     true);
}

TEST_F(Faults, TheCheckFailsWhenAKilledProxyHasNoStateDir) {
  start({});
  std::vector<std::string> found;
  while (found.empty() && rounds_ < 10) found = run_round_of_kills(false);
  EXPECT_THAT(found, ::testing::Contains(HasSubstr("a stale value")));
}

TEST_F(Faults, TheCheckFailsWhenRepairIsOff) {
  start({"repair: {max_size: 0, on_overflow: serve_stale}"});
  std::vector<std::string> found;
  while (found.empty() && rounds_ < 10) found = run_round();
  EXPECT_THAT(found, ::testing::Contains(HasSubstr("a stale value")));
}

}  // namespace
}  // namespace mcring::testing
