// The real sessions, routes, backends, health and repair, on a simulated clock and network. One seed is one
// run, always the same. MCRING_SEED sets the first and MCRING_SEEDS how many.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include <list>

#include "routing/medic.h"
#include "routing/session.h"
#include "simulation/world.h"
#include "support/recording_client.h"
#include "support/settings.h"

namespace mcring::testing {
namespace {

using namespace std::chrono_literals;

constexpr size_t kKeys = 24;

class Client {
 public:
  Client(World& world, Thread& thread, std::shared_ptr<const routing::Router> router, RecordingClient script,
         Time until)
      : world_(world),
        thread_(thread),
        script_(std::move(script)),
        session_(std::move(router), wake_),
        until_(until) {
    think();
  }

  bool is_finished() const { return finished_ && session_.is_idle(); }
  const std::vector<Operation>& history() const { return script_.history(); }

 private:
  int64_t now() const { return world_.now().time_since_epoch().count(); }

  void think() {
    finished_ = world_.now() >= until_;
    if (finished_) return;
    world_.after(world_.up_to(40ms), [this] {
      unsent_ = script_.next_pipeline(now());
      advance();
    });
  }

  void advance() {
    thread_.context();
    for (session_.advance(); session_.wants_bytes() && !unsent_.empty(); session_.advance()) {
      const size_t taken = fill(session_.read_space(),
                                std::string_view(unsent_).substr(0, 1 + world_.pick(2 * unsent_.size())));
      unsent_.erase(0, taken);
      session_.on_received(taken);
    }
    if (!session_.has_output() || std::exchange(reading_, true)) return;
    world_.after(world_.up_to(200us), [this] {
      reading_ = false;
      const std::string bytes = peek(session_.outbox());
      session_.outbox().consume(bytes.size());
      script_.receive(bytes, now());
      if (!script_.is_waiting()) think();
      advance();
    });
  }

  World& world_;
  Thread& thread_;
  RecordingClient script_;
  routing::Job wake_ = routing::Job::calling<&Client::advance>(this);
  routing::Session session_;
  Time until_;
  std::string unsent_;
  bool reading_ = false;
  bool finished_ = false;
};

struct Report {
  std::vector<std::string> problems;
  size_t hits = 0;
  size_t failovers = 0;
  size_t refetches = 0;
  size_t ejections = 0;
};

class Simulation {
 public:
  Simulation(uint64_t seed, bool repair) : world_(seed), process_(1 + world_.pick(3), 256 * memory::kMiB) {
    process_.unix_time = [] { return 1'800'000'000; };
    for (size_t i = 0; i < process_.threads(); ++i) threads_.emplace_back(world_, process_, i);
    plan_ = routing::plan_fleet({.pools = {random_pool(repair)}}, {}, process_.threads(),
                                [this](routing::Server& server) {
                                  world_.after(world_.up_to(1ms), [this, &server] {
                                    threads_.back().context();
                                    medics_.at(&server).attend();
                                  });
                                })[0];
    plan_->take_effect();
    for (const auto& server : plan_->servers)
      medics_.try_emplace(server.get(), threads_.back().context(), server, dial(threads_.back()));
    plant_old_copies();

    // Sometimes memory is so short that replies have to be dropped and fetched again.
    RecordingClient::Habits habits{.keys = kKeys};
    if (world_.pick(8) == 0) {
      habits.large_value = 60'000;
      process_.budget.set_limit(600 * memory::kKiB);
    }
    for (uint32_t i = 0; i < process_.workers; ++i) {
      routing::Backends& backends = backends_.emplace_back(threads_[i].context(), dial(threads_[i]));
      const auto router = std::make_shared<routing::Router>(threads_[i].context(), plan_, backends);
      for (uint32_t k = 0; k < 2; ++k)
        clients_.emplace_back(world_, threads_[i], router,
                              RecordingClient(2 * i + k, world_.pick(UINT64_MAX), habits), end_);
    }
    schedule_fault();
  }

  ~Simulation() {
    for (Thread& thread : threads_) thread.context().tasks.clear();
    medics_.clear();
    clients_.clear();
    backends_.clear();
    world_.forget_events();
    threads_.clear();
    EXPECT_EQ(process_.budget.used(), 0) << "memory was charged and never released";
  }

  Report run() {
    Report report;
    if (!world_.run_until([this] { return std::ranges::all_of(clients_, &Client::is_finished); },
                          end_ + 1min)) {
      report.problems.emplace_back("a client never got its replies");
    }
    if (!world_.run_until([this] { return is_healed(); }, end_ + 5min))
      report.problems.emplace_back("a server never came back");

    std::vector<Operation> history;
    for (const Client& client : clients_)
      history.insert(history.end(), client.history().begin(), client.history().end());
    std::ranges::move(violations(history), std::back_inserter(report.problems));
    report.hits = plan_->state->counters.total(telemetry::PoolStat::hits);
    report.failovers = plan_->state->counters.total(telemetry::PoolStat::failovers);
    report.refetches = plan_->state->counters.total(telemetry::PoolStat::refetches);
    report.ejections = plan_->state->ejections;
    return report;
  }

 private:
  config::Pool random_pool(bool repair) {
    config::Pool pool;
    pool.name = "main";
    for (size_t i = 0, count = 2 + world_.pick(3); i < count; ++i) {
      pool.servers.push_back({{"server", static_cast<uint16_t>(i + 1)}});
      machines_.emplace_back(world_);
    }
    constexpr std::string_view kPlacements[] = {"libketama", "twemproxy-modula", "rendezvous"};
    pool.placement.dialect = placement::find_dialect(kPlacements[world_.pick(3)]);
    pool.timeout = config::Duration(20 + world_.pick(200));
    pool.probe_interval = config::Duration(1 + world_.pick(50));
    pool.eject_after = 1 + static_cast<uint32_t>(world_.pick(4));
    if (world_.pick(5) == 0) pool.failover = config::Failover::none;
    if (world_.pick(3) == 0) pool.read_errors = config::ReadErrors::error;
    if (world_.pick(4) == 0) pool.repair_max_size = world_.pick(1000);
    if (world_.pick(2) == 0) pool.on_overflow = config::OnOverflow::flush;
    if (!repair) {
      pool.repair_max_size = 0;
      pool.on_overflow = config::OnOverflow::serve_stale;
    }
    return pool;
  }

  routing::Dial dial(Thread& thread) {
    return [this, &thread](routing::Backend& backend) {
      return machines_[backend.server().address().port - 1].dial(thread, backend);
    };
  }

  // As after a scale-out: every server but a key's owner has a copy that must never be served.
  void plant_old_copies() {
    for (size_t i = 0; i < kKeys; ++i) {
      const std::string key = fmt::format("k{}", i);
      for (size_t server = 0; server < machines_.size(); ++server) {
        if (server != plan_->placement->owner(key)) machines_[server].server().store(key, "left over");
      }
    }
  }

  void schedule_fault() {
    world_.after(world_.up_to(300ms), [this] {
      if (world_.now() >= end_) return;
      Machine& machine = machines_[world_.pick(machines_.size())];
      const Duration duration = world_.up_to(world_.pick(3) == 0 ? 900ms : 150ms);
      const std::function<void()> faults[] = {
          [&] { machine.freeze(duration); },    [&] { machine.crash(duration); },
          [&] { machine.refuse(duration); },    [&] { machine.stall_one(duration); },
          [&] { machine.stall_one(duration); }, [&] { machine.cut_one(); }};
      faults[world_.pick(std::size(faults))]();
      schedule_fault();
    });
  }

  // Under stay_out, a server whose ledger overflowed is meant to stay out.
  bool is_healed() const {
    return std::ranges::all_of(plan_->servers, [](const auto& server) {
      const routing::Server::Chart chart = server->chart();
      return (server->outage() == 0 && !server->has_debts()) ||
             (chart.overflowed && chart.on_overflow == config::OnOverflow::stay_out);
    });
  }

  World world_;
  const Time end_ = world_.now() + 3s;
  routing::Process process_;
  std::deque<Thread> threads_;  // the last is the control thread
  std::deque<Machine> machines_;
  std::shared_ptr<const routing::PoolPlan> plan_;
  std::map<routing::Server*, routing::Medic> medics_;
  std::list<routing::Backends> backends_;
  std::list<Client> clients_;
};

constexpr int kShards = 4;
class Seeds : public ::testing::TestWithParam<int> {};

TEST_P(Seeds, NoReadIsStaleAndEveryServerReturns) {
  const uint64_t first = setting("MCRING_SEED", 1);
  const uint64_t seeds = setting("MCRING_SEEDS", 3000);
  Report total;
  for (uint64_t seed = first + GetParam(); seed < first + seeds; seed += kShards) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    const Report report = Simulation(seed, true).run();
    ASSERT_THAT(report.problems, ::testing::IsEmpty());
    total.hits += report.hits;
    total.failovers += report.failovers;
    total.refetches += report.refetches;
    total.ejections += report.ejections;
  }
  // A proxy that only ever missed would pass the check above.
  if (seeds < 100) return;
  EXPECT_GT(total.hits, 50 * seeds);
  EXPECT_GT(total.failovers, 10 * seeds);
  EXPECT_GT(total.ejections, seeds / 4);
  EXPECT_GT(total.refetches, 0);
}
INSTANTIATE_TEST_SUITE_P(Simulation, Seeds, ::testing::Range(0, kShards));

TEST(Simulation, FindsStaleReadsWhenRepairIsOff) {
  int caught = 0;
  for (uint64_t seed = 1; seed <= 50; ++seed) {
    const std::vector<std::string> problems = Simulation(seed, false).run().problems;
    if (!problems.empty() && problems[0].find("a stale value") != std::string::npos) ++caught;
  }
  EXPECT_GT(caught, 25);
}

TEST(Simulation, IsDeterministic) {
  const Report first = Simulation(7, false).run();
  const Report second = Simulation(7, false).run();
  EXPECT_EQ(first.problems, second.problems);
  EXPECT_EQ(first.hits, second.hits);
}

}  // namespace
}  // namespace mcring::testing
