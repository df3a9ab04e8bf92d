#include "simulation/simulation.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include "topology/ring_history.h"

namespace mcring::testing {
namespace {

constexpr size_t kKeys = 24;
constexpr uint32_t kClientsPerWorker = 2;

placement::Member member(size_t machine) { return {{"server", static_cast<uint16_t>(machine + 1)}}; }

}  // namespace

Simulation::Simulation(uint64_t seed, Scenario scenario)
    : scenario_(scenario), world_(seed), process_(1 + world_.pick(3), 256 * memory::kMiB) {
  process_.unix_time = [] { return 1'800'000'000; };
  for (size_t i = 0; i < process_.threads(); ++i) threads_.emplace_back(world_, process_, i);
  for (size_t i = 0; i < process_.workers; ++i)
    routes_.emplace_back(threads_[i].context(), dial(threads_[i]));
  const auto list_keys = [this](const Server& server, KeyFilter filter) {
    return machines_[server.address.port - 1].list_keys(std::move(filter));
  };
  const auto pin = [this](const Server& server) {
    return std::shared_ptr<void>(
        nullptr, [this, &server](void*) { report_.servers_retired += server.is_retired ? 1 : 0; });
  };
  rollout_ =
      std::make_unique<Rollout>(control().context(), dial(control()), list_keys, pin, /*ring_memory=*/0);
  choose_settings();
  install();
  world_.run_until([this] { return !installing_; }, end_);
  if (!scenario_.reloads) plant_old_copies();

  // Sometimes memory is so short that replies have to be dropped and fetched again.
  RecordingClient::Habits habits{.keys = world_.pick(3) == 0 ? 4 : kKeys};
  if (scenario_.faults && world_.pick(8) == 0) {
    habits.large_value = 60'000;
    process_.budget.set_limit(600 * memory::kKiB);
  }
  for (uint32_t i = 0; i < process_.workers * kClientsPerWorker; ++i) {
    const uint32_t worker = i / kClientsPerWorker;
    habits.binary = world_.pick(4) == 0;
    clients_.emplace_back(world_, threads_[worker], routes_[worker].of_pool(*snapshot().state),
                          RecordingClient(i, world_.pick(UINT64_MAX), habits), end_);
  }
  if (scenario_.faults) schedule_fault();
  if (scenario_.reloads) schedule_reload();
  if (scenario_.reloads) tick();
}

Simulation::~Simulation() {
  for (Thread& thread : threads_) thread.context().tasks.clear();
  clients_.clear();
  routes_.clear();
  rollout_.reset();
  world_.forget_events();
  threads_.clear();
  EXPECT_EQ(process_.budget.used(), 0) << "memory was charged and never released";
}

Report Simulation::run() {
  Report& report = report_;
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
  if (!scenario_.faults) std::ranges::move(losses(history), std::back_inserter(report.problems));
  for (const auto& metric : telemetry::kPoolMetrics)
    report.counts[metric.id] = snapshot().state->counters.total(metric.id);
  report.ejections = snapshot().state->ejections;
  return report;
}

Dial Simulation::dial(Thread& thread) {
  return [this, &thread](Backend& backend) {
    return machines_[backend.server().address.port - 1].dial(thread, backend);
  };
}

void Simulation::choose_settings() {
  for (size_t i = 0, count = (scenario_.replicas ? 3 : 2) + world_.pick(3); i < count; ++i)
    pool_.servers.push_back(member(i));
  while (machines_.size() <= pool_.servers.size()) machines_.emplace_back(world_, machines_.size() + 1);
  for (Machine& machine : machines_) machine.server().set_release(world_.pick(2) == 0 ? "1.6.18" : "1.6.38");
  constexpr std::string_view kPlacements[] = {"libketama", "twemproxy-modula", "rendezvous"};
  pool_.placement.dialect = placement::find_dialect(kPlacements[world_.pick(3)]);
  pool_.timeout = config::Duration((scenario_.faults ? 20 : 1000) + world_.pick(200));
  pool_.probe_interval = config::Duration(1 + world_.pick(50));
  pool_.eject_after = 1 + static_cast<uint32_t>(world_.pick(4));
  if (world_.pick(5) == 0) pool_.failover = config::Failover::none;
  if (world_.pick(3) == 0) pool_.read_errors = config::ReadErrors::error;
  if (world_.pick(4) == 0 && scenario_.faults) pool_.repair_max_size = world_.pick(1000);
  if (world_.pick(2) == 0) pool_.on_overflow = config::OnOverflow::flush;
  if (world_.pick(4) == 0) pool_.cache_ttl = 10s;
  pool_.rebalance = world_.pick(2) == 0;
  if (scenario_.replicas) choose_replicas();
  if (scenario_.short_windows) pool_.handover_window = config::Duration(world_.pick(400));
  if (!scenario_.repair) {
    pool_.repair_max_size = 0;
    pool_.on_overflow = config::OnOverflow::serve_stale;
  }
}

void Simulation::choose_replicas() {
  pool_.copies = 2 + static_cast<uint32_t>(world_.pick(2));
  pool_.write_acks = static_cast<uint32_t>(world_.pick(pool_.copies + 1));
  pool_.read_acks = world_.pick(4) == 0 ? 2 : 1;
  pool_.read_from = world_.pick(2) == 0 ? config::ReadFrom::first : config::ReadFrom::least_loaded;
}

// As after a scale-out: every server but a key's own has a copy that must never be served.
void Simulation::plant_old_copies() {
  for (size_t i = 0; i < kKeys; ++i) {
    const std::string key = fmt::format("k{}", i);
    const std::vector<uint32_t> own = snapshot().placement->preference(key, snapshot().copies);
    for (size_t server = 0; server < machines_.size(); ++server) {
      if (std::ranges::count(own, server) == 0) machines_[server].server().store(key, "left over");
    }
  }
}

void Simulation::schedule_fault() {
  world_.after(world_.up_to(300ms), [this] {
    if (world_.now() >= end_) return;
    const size_t victim = world_.pick(machines_.size());
    Machine& machine = machines_[victim];
    const Duration duration = world_.up_to(world_.pick(3) == 0 ? 900ms : 150ms);
    const std::function<void()> faults[] = {
        [&] { machine.freeze(duration); },    [&] { machine.crash(duration); },
        [&] { machine.refuse(duration); },    [&] { machine.stall_one(duration); },
        [&] { machine.stall_one(duration); }, [&] { machine.cut_one(); }};
    const size_t fault = world_.pick(std::size(faults));
    world_.trace("fault {} on server {} for {} ms", fault, victim + 1, duration / 1ms);
    faults[fault]();
    // Such a move defeats a fence, and that is all there is after an overflow or against leftovers.
    if (pool_.repair_max_size == config::Pool().repair_max_size && !scenario_.short_windows)
      machines_[world_.pick(machines_.size())].server().move_items();
    schedule_fault();
  });
}

void Simulation::schedule_reload() {
  control().post(
      [this] {
        // Past the limit on rings, hits may be lost.
        if (world_.now() >= end_ ||
            (!scenario_.faults && snapshot().previous_rings.size() == kRingsAlwaysKept))
          return;
        if (!installing_) {
          edit_ring();
          install();
        }
        schedule_reload();
      },
      world_.pick(3) == 0 ? 10ms : 300ms);
}

void Simulation::edit_ring() {
  const placement::Member server = member(world_.pick(machines_.size()));
  const auto found = std::ranges::find(pool_.servers, server.address, &placement::Member::address);
  if (scenario_.replicas && world_.pick(6) == 0) {
    choose_replicas();
    if (world_.pick(3) == 0) pool_.copies = 1;
  } else if (found == pool_.servers.end()) {
    pool_.servers.push_back(server);
  } else if (pool_.servers.size() > 1 && world_.pick(4) != 0) {
    pool_.servers.erase(found);
  } else {
    found->weight = 3 - found->weight;
  }
}

void Simulation::tick() {
  control().post(
      [this] {
        if (!installing_ && rollout_->tick()) {
          report_.windows_expired += pool_.rebalance ? 0 : 1;
          install();
        }
        if (world_.now() < end_ || !is_healed()) tick();
      },
      50ms);
}

void Simulation::install() {
  control().context();
  const size_t steps = rollout_->begin({.pools = {pool_}}).steps.size();
  topology_ = rollout_->topology();
  installing_ = true;
  for (const std::shared_ptr<Server>& server : snapshot().known)
    world_.trace("rollout: server {}, epoch {}", server->address.port, server->health.ejection_epoch());
  world_.trace("rollout: {} members, {} copies, {} previous rings, {} steps, acks {}/{}",
               snapshot().servers.size(), snapshot().copies, snapshot().previous_rings.size(), steps,
               snapshot().write_acks(), snapshot().read_acks());
  take_step();
}

// Each worker adopts the step at a moment of its own.
void Simulation::take_step() {
  control().context();
  const Topology* step = rollout_->next_step();
  installing_ = step != nullptr;
  const auto waiting = std::make_shared<size_t>(process_.workers);
  for (size_t worker = 0; installing_ && worker < process_.workers; ++worker) {
    threads_[worker].post(
        [=, this] {
          routes_[worker].adopt(*step);
          size_t number = 0;
          for (Client& client : clients_) {
            if (number++ / kClientsPerWorker == worker)
              client.session().set_route(routes_[worker].of_pool(*snapshot().state));
          }
          if (--*waiting == 0) take_step();
        },
        world_.pick(2) == 0 ? 100us : 4ms);
  }
}

// Under stay_out, a server whose ledger overflowed is meant to stay out.
bool Simulation::is_healed() const {
  return std::ranges::all_of(snapshot().known, [](const auto& server) {
    const RepairState::Status status = server->repair.status();
    return (!server->is_ejected() && !server->repair.has_pending()) ||
           (status.overflowed && status.on_overflow == config::OnOverflow::stay_out);
  });
}

}  // namespace mcring::testing
