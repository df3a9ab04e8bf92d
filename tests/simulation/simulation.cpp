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
  folder_.clock = [this] { return world_.unix_time(); };
  choose_settings();
  // Sometimes memory is so short that replies have to be dropped and fetched again.
  habits_.keys = world_.pick(3) == 0 ? 4 : kKeys;
  if (scenario_.faults && world_.pick(8) == 0) {
    habits_.large_value = 60'000;
    process_.budget.set_limit(600 * memory::kKiB);
  }
  start_proxy();
  if (!scenario_.reloads) plant_old_copies();
  if (scenario_.faults) schedule_fault();
  if (scenario_.restarts) schedule_restart();
}

Simulation::~Simulation() {
  kill_proxy();
  world_.forget_events();
  threads_.clear();
  EXPECT_EQ(process_.budget.used(), 0) << "memory was charged and never released";
}

Report Simulation::run() {
  const auto are_finished = [this] {
    return !clients_.empty() && std::ranges::all_of(clients_, &Client::is_finished);
  };
  if (!world_.run_until(are_finished, end_ + 1min))
    report_.problems.emplace_back("a client never got its replies");
  control().context();
  for (const auto& server : snapshot().known) server->repair.release();
  if (!world_.run_until([this] { return is_healed(); }, end_ + 5min))
    report_.problems.emplace_back("a server never came back");

  kill_proxy();
  std::ranges::move(violations(history_), std::back_inserter(report_.problems));
  if (!scenario_.faults) std::ranges::move(losses(history_), std::back_inserter(report_.problems));
  return report_;
}

void Simulation::start_proxy() {
  for (size_t i = 0; i < process_.workers; ++i)
    routes_.emplace_back(threads_[i].context(), dial(threads_[i]));
  const auto list_keys = [this](const Server& server, KeyFilter filter) {
    return machines_[server.address.port - 1].list_keys(std::move(filter));
  };
  const auto pin = [this](const Server& server) {
    return std::shared_ptr<void>(
        nullptr, [this, &server](void*) { report_.servers_retired += server.is_retired ? 1 : 0; });
  };
  process_.cannot_save_state = false;
  if (scenario_.restarts && scenario_.keeps_state)
    keeper_ = std::make_unique<StateKeeper>(control().context(), folder_);
  rollout_ = std::make_unique<Rollout>(control().context(), dial(control()), list_keys, pin, keeper_.get(),
                                       /*ring_memory=*/0);
  rollout_->recover({.pools = {pool_}});
  for (const auto& recovered : rollout_->topology()) {
    for (const auto& server : recovered->known) report_.keys_recovered += server->repair.status().pending;
  }
  install();
  if (scenario_.reloads) schedule_reload();
  if (scenario_.reloads || scenario_.restarts) tick();
}

void Simulation::connect_clients() {
  for (uint32_t i = 0; i < process_.workers * kClientsPerWorker; ++i) {
    const uint32_t worker = i / kClientsPerWorker;
    habits_.binary = world_.pick(4) == 0;
    clients_.emplace_back(world_, threads_[worker], routes_[worker].of_pool(*snapshot().state),
                          RecordingClient(clients_made_++, world_.pick(UINT64_MAX), habits_), end_);
  }
}

void Simulation::kill_proxy() {
  if (!rollout_) return;
  for (const auto& metric : telemetry::kPoolMetrics)
    report_.counts[metric.id] += snapshot().state->counters.total(metric.id);
  report_.ejections += snapshot().state->ejections;
  report_.unsaved_changes += snapshot().state->failures.total(Failure::unsaved);
  for (Client& client : clients_) std::ranges::copy(client.take_history(), std::back_inserter(history_));
  for (Thread& thread : threads_) thread.kill();
  clients_.clear();
  routes_.clear();
  rollout_.reset();
  topology_.clear();
  keeper_.reset();
  for (Thread& thread : threads_) thread.kill();
}

void Simulation::schedule_restart() {
  world_.after(world_.up_to(world_.pick(3) == 0 ? 30ms : 900ms), [this] {
    if (world_.now() >= end_) return;
    const bool is_clean = keeper_ && world_.pick(4) == 0;
    const bool is_damaged = scenario_.disk_faults && folder_.disk == MemoryFolder::Disk::working &&
                            !process_.cannot_save_state && world_.pick(2) == 0;
    const bool edits = scenario_.reloads && may_edit() && world_.pick(2) == 0;
    control().context();
    if (is_clean) keeper_->stop();
    // An outage is promised to be in the summary only once the control thread has got to it.
    if (is_damaged && !is_clean) keeper_->catch_up();
    world_.trace("the proxy {}", is_clean ? "stops" : "is killed");
    kill_proxy();
    // A write that lands after the restart can be dealt with only if the folder still tells of it.
    for (Machine& machine : machines_)
      machine.reset_connections(process_, is_damaged || process_.cannot_save_state);
    if (is_damaged) damage_folder();
    if (edits) edit_ring();
    ++report_.restarts;
    world_.after(world_.up_to(50ms), [this] {
      start_proxy();
      schedule_restart();
    });
  });
}

void Simulation::damage_folder() {
  for (const std::string_view name : {journal::kJournalFile, journal::kSummaryFile}) {
    const size_t damage = world_.pick(5);
    world_.trace("damage {} to the {}", damage, name);
    std::string& bytes = folder_.bytes_of(name);
    if (damage == 0) folder_.lose_power(world_.pick(bytes.size() + 1));
    if (damage == 1 && !bytes.empty())
      bytes[world_.pick(bytes.size())] ^= static_cast<char>(1 + world_.pick(255));
    // With both files gone, nothing tells a restart from a first start.
    if (damage == 2 && folder_.has(journal::kJournalFile)) folder_.remove(name);
  }
}

// As `mcring eject` and `mcring restore` do.
void Simulation::hold_or_release() {
  if (!rollout_) return;
  control().context();
  for (const auto& server : snapshot().known) server->repair.release();
  if (world_.pick(2) == 0) snapshot().known[world_.pick(snapshot().known.size())]->repair.hold(world_.now());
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
  pool_.rebalance = world_.pick(scenario_.short_windows ? 2 : 3) != 1;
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
    if (world_.pick(6) == 0) hold_or_release();
    if (scenario_.disk_faults && world_.pick(3) == 0) {
      folder_.disk = static_cast<MemoryFolder::Disk>(world_.pick(2) * (1 + world_.pick(2)));
      world_.trace("the disk is in state {}", static_cast<int>(folder_.disk));
    }
    // Such a move defeats a fence, and that is all there is after an overflow or against leftovers.
    if (pool_.repair_max_size == config::Pool().repair_max_size && !scenario_.short_windows &&
        !(scenario_.reloads && scenario_.restarts) && !scenario_.disk_faults)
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
        if (!installing_ && may_edit()) {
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
  if (!installing_ && clients_.empty()) connect_clients();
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
