// Clients record all that they see while real servers and their networks fail at random. MCRING_FAULT_SECONDS
// sets how long, and MCRING_SEED the commands and faults; the threads' timing is the machine's.
#include <deque>
#include <future>

#include "integration/fixture.h"
#include "support/recording_client.h"
#include "support/relay.h"
#include "support/settings.h"

namespace mcring::testing {
namespace {

constexpr uint32_t kClients = 6;
constexpr auto kRound =
    5s;  // each is checked by itself, with keys of its own, so a long run takes no more memory

int64_t now() { return Clock::now().time_since_epoch().count(); }

class Faults : public ::testing::Test {
 protected:
  void start(const std::string& repair) {
    Layout layout{
        {}, {"timeout: 100ms", "health: {eject_after: 2, probe_interval: 10ms}", repair}, {"threads: 3"}};
    for (size_t i = 0; i < 4; ++i)
      layout.servers.push_back(relays_.emplace_back(servers_.emplace_back().address()).address());
    proxy_.emplace(layout);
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

  std::vector<std::string> run_round() {
    const Clock::time_point end = Clock::now() + kRound;
    const RecordingClient::Habits habits{fmt::format("r{}k", ++rounds_), 200, 8, 20'000};
    std::vector<std::future<std::vector<Operation>>> clients;
    for (uint32_t number = 0; number < kClients; ++number) {
      clients.push_back(std::async(std::launch::async, [&, number, seed = random_()] {
        RecordingClient script(number, seed, habits);
        Wire wire = proxy_->connect();
        while (Clock::now() < end) {
          wire.sends(script.next_pipeline(now()));
          while (script.is_waiting()) {
            const std::string bytes = wire.read_some();
            if (bytes.empty()) throw std::runtime_error("the proxy closed a connection");
            script.receive(bytes, now());
          }
        }
        return script.history();
      }));
    }
    while (Clock::now() < end) cause_a_fault();

    std::vector<Operation> history;
    for (auto& client : clients) std::ranges::move(client.get(), std::back_inserter(history));
    operations_ += history.size();
    return violations(history);
  }

  const uint64_t seed_ = setting("MCRING_SEED", 1);
  std::mt19937_64 random_{seed_};
  std::deque<Memcached> servers_;
  std::deque<Relay> relays_;
  std::optional<RunningProxy> proxy_;
  size_t rounds_ = 0;
  size_t operations_ = 0;
};

TEST_F(Faults, NoReadIsStaleAndNoReplyGoesAstray) {
  start("repair: {on_overflow: stay_out}");
  for (const Clock::time_point end = Clock::now() + setting("MCRING_FAULT_SECONDS", 10) * 1s;
       Clock::now() < end;) {
    ASSERT_THAT(run_round(), ::testing::IsEmpty()) << "seed " << seed_;
  }
  const uint64_t failed = proxy_->stat("failed_reads") + proxy_->stat("failed_writes");
  fmt::print("seed {}: {} operations, {} failed ({:.3f}%), {} hits, {} ejections\n", seed_, operations_,
             failed, 100.0 * static_cast<double>(failed) / static_cast<double>(operations_),
             proxy_->stat("hits"), proxy_->stat("ejections"));
  EXPECT_GT(proxy_->stat("hits"), operations_ / 10);
  EXPECT_GT(proxy_->stat("failovers"), 0);
  wait_until("all is repaired",
             [this] { return proxy_->stat("servers_ejected") + proxy_->stat("ledger_bytes") == 0; });
}

TEST_F(Faults, TheCheckFailsWhenRepairIsOff) {
  start("repair: {max_size: 0, on_overflow: serve_stale}");
  std::vector<std::string> found;
  while (found.empty() && rounds_ < 10) found = run_round();
  EXPECT_THAT(found, ::testing::Contains(HasSubstr("a stale value")));
}

}  // namespace
}  // namespace mcring::testing
