#include "simulation/fleet.h"

#include "cluster/steps.h"

namespace mcring::testing {
namespace {

using cluster::Note;
using cluster::Step;
using telemetry::PoolStat;

placement::Member machine_number(size_t index) { return {{"server", static_cast<uint16_t>(index + 1)}}; }

// Does to a view what the leader would do next, before any member has seen it.
void take_shortcut(AgreedPool& pool, Shortcut shortcut, uint64_t number, int64_t now) {
  const auto skip = [&](bool is_due, Step::Kind kind, Phase of_servers = Phase::paused) {
    cluster::Findings findings;
    for (const std::string& address : pool.in_phase(of_servers)) findings[address] = {};
    if (is_due) take_step(pool, {kind, pool.in_phase(of_servers)}, findings, number, now);
  };
  skip(shortcut == Shortcut::watching && pool.stage == Stage::watching, Step::Kind::move);
  skip(shortcut == Shortcut::moving && pool.stage == Stage::moving, Step::Kind::settle);
  if (shortcut == Shortcut::closing)
    std::erase_if(pool.former, [](const FormerRing& former) { return !former.is_readable; });
  skip(shortcut == Shortcut::pause, Step::Kind::eject);
  skip(shortcut == Shortcut::returning, Step::Kind::switch_back, Phase::returning);
  skip(shortcut == Shortcut::returned, Step::Kind::end_return, Phase::returned);
  if (shortcut == Shortcut::gain_fences) pool.gains.clear();
  for (auto& [address, fence] : pool.stand_in_fences)
    fence.cas = shortcut == Shortcut::stand_in_fences ? Fence::kLifted : fence.cas;
  for (auto& [address, server] : pool.servers) server.lost_ledger &= shortcut != Shortcut::lost_ledger;
}

void count_changes(const AgreedPool& was, const AgreedPool& pool, std::map<std::string, uint64_t>& events) {
  events["edits"] += pool.stage == Stage::moving && was.stage != Stage::moving ? 1 : 0;
  events["windows closed"] += pool.former.size() < was.former.size() && pool.stage == Stage::settled ? 1 : 0;
  events["sweeps"] += was.has_leftovers && !pool.has_leftovers ? 1 : 0;
  for (const auto& [address, server] : pool.servers) {
    const AgreedServer before = was.server(address);
    events["ejections"] += server.phase == Phase::out && before.phase == Phase::paused ? 1 : 0;
    events["returns"] += server.phase == Phase::returned && before.phase == Phase::returning ? 1 : 0;
    events["lost ledgers"] += server.lost_ledger && !before.lost_ledger ? 1 : 0;
  }
}

}  // namespace

Fleet::Fleet(uint64_t seed, FleetScenario scenario) : scenario_(scenario), around_(seed) {
  around_.end = world_.now() + (scenario_.short_windows ? 7s : 3s);
  choose_settings();
  around_.etcd.tamper = std::bind_front(&Fleet::observe, this);
  if (scenario_.shortcut == Shortcut::waiting)
    around_.etcd.hides = [](const std::string& key) { return key.ends_with("/p1"); };
  const bool keeps_state = scenario_.member_faults && (world_.pick(3) == 0 || scenario_.alone);
  for (size_t count = scenario_.alone ? 1 : 2 + world_.pick(world_.pick(2) == 0 && !shape_ ? 6 : 2);
       count > 0; --count) {
    const size_t workers = scenario_.alone ? 3 : world_.pick(4) == 0 ? 2 : 1;
    SimulatedProxy& proxy = proxies_.emplace_back(around_, workers, file_, keeps_state);
    proxy.link().longest_delay = world_.pick(3) == 0 && scenario_.shortcut != Shortcut::repair ? 100ms : 2ms;
    proxy.start();
  }
  schedule_events();
}

void Fleet::schedule_events() {
  if (scenario_.server_faults) repeat(shape_ ? 300ms : 600ms, [this] { cause_server_fault(); });
  if (scenario_.member_faults) repeat(900ms, [this] { cause_member_fault(); });
  if (scenario_.etcd_faults) repeat(2500ms, [this] { cause_etcd_fault(); });
  // A window is dropped only when its markers have gone, and keys return to leftovers only after that.
  if (scenario_.edits)
    repeat(scenario_.short_windows && world_.pick(3) != 0 ? 4000ms : 900ms,
           [this] { shape_ ? edit_pools() : edit_ring(); });
}

Fleet::~Fleet() {
  for (SimulatedProxy& proxy : proxies_) proxy.kill();
  world_.forget_events();
}

void Fleet::choose_settings() {
  config::Pool& pool = file_.pools.emplace_back();
  pool.name = "main";
  if (has_cluster()) {
    file_.cluster.etcd = {{"etcd", 2379}};
    file_.cluster.lease = config::Duration(200 + world_.pick(200));
    // `serve` makes no promise for a member that is cut off alone.
    if (scenario_.member_faults) file_.cluster.on_lost_contact = config::OnLostContact::miss;
    pool.write_acks = config::kAllCopies;
  }
  for (size_t i = 0, count = (scenario_.replicas ? 3 : 2) + world_.pick(3); i < count; ++i)
    pool.servers.push_back(machine_number(i));
  while (around_.machines.size() <= pool.servers.size())
    around_.machines.emplace_back(world_, around_.machines.size() + 1);
  constexpr std::string_view kPlacements[] = {"vnode", "twemproxy-modula", "rendezvous"};
  pool.placement = {.dialect = placement::find_dialect(kPlacements[world_.pick(3)]), .vnodes = 8};
  pool.timeout = config::Duration(scenario_.server_faults ? 20 + world_.pick(60) : 250);
  pool.probe_interval = config::Duration(5 + world_.pick(40));
  pool.eject_after = 1 + static_cast<uint32_t>(world_.pick(2));
  pool.read_errors = config::ReadErrors::error;
  pool.on_overflow = world_.pick(4) == 0 ? config::OnOverflow::stay_out : config::OnOverflow::flush;
  if (world_.pick(6) == 0) pool.failover = config::Failover::none;
  if (world_.pick(6) == 0 && scenario_.server_faults) pool.repair_max_size = world_.pick(2000);
  pool.rebalance = world_.pick(3) == 0;
  if (scenario_.replicas) pool.copies = 2 + static_cast<uint32_t>(world_.pick(2));
  if (world_.pick(2) == 0) pool.read_from = config::ReadFrom::least_loaded;
  if (scenario_.short_windows) pool.handover_window = config::Duration(world_.pick(300));
  if (scenario_.lead_time) pool.lead_time = 100ms;
  // Few keys make requests race, and among many an old copy lasts until it is read.
  constexpr size_t kKeys[] = {4, 20, 100, 300};
  around_.habits.keys = kKeys[world_.pick(std::size(kKeys))];
  around_.habits.longest_pipeline = 4;
  if (!scenario_.linked_pools) return;
  settings_ = pool;
  settings_.on_overflow = config::OnOverflow::flush;
  shape_.emplace(world_,
                 PoolShape::Limits{scenario_.alone, !scenario_.is_faultless(), scenario_.shared_servers});
  while (around_.machines.size() < PoolShape::kMachines)
    around_.machines.emplace_back(world_, around_.machines.size() + 1);
  use_shape();
  plant_old_items();
}

// Each pair of features counts as an event.
void Fleet::use_shape() {
  file_.pools = shape_->pools(settings_);
  for (const std::set<std::string>& features : shape_->features()) {
    for (const std::string& one : features) {
      for (auto other = features.find(one); other != features.end(); ++other)
        ++report_.events[one + "+" + *other];
    }
  }
}

// Those in the pool that main warms from count as stored by a client before the run.
void Fleet::plant_old_items() {
  const config::Pool* old = shape_->main_warms() ? file_.find_pool("main-old") : nullptr;
  const placement::Placement ring(settings_.placement, (old != nullptr ? *old : settings_).servers);
  for (size_t i = 0; i < around_.habits.keys; ++i) {
    const std::string key = fmt::format("k{}", i);
    around_.machines[PoolShape::kRemoteMachine - 1].server().store(key, "remote");
    if (old == nullptr) continue;
    around_.machines[old->servers[ring.owner(key)].address.port - 1].server().store(
        key, mark_of(key, UINT64_MAX - i));
    around_.history.push_back(
        {Operation::Kind::store, key, UINT64_MAX - i, UINT32_MAX, 0, 0, Operation::Outcome::done});
  }
}

void Fleet::check_invalidations() {
  for (const Operation& op : around_.history) {
    const bool is_change =
        (op.kind == Operation::Kind::store || op.kind == Operation::Kind::append) && op.start > 0;
    if (!is_change || op.outcome != Operation::Outcome::done) continue;
    ++report_.events["invalidations checked"];
    if (around_.machines[PoolShape::kRemoteMachine - 1].server().find(op.key))
      report_.problems.push_back(op.key + " was changed, and is still in the other pool");
  }
}

// With many pools, most machines are idle.
size_t Fleet::pick_machine() {
  if (!shape_) return world_.pick(around_.machines.size());
  const std::vector<placement::Member>& servers = file_.pools[world_.pick(file_.pools.size())].servers;
  return servers.empty() ? pick_machine() : servers[world_.pick(servers.size())].address.port - size_t{1};
}

void Fleet::repeat(Duration longest_gap, const std::function<void()>& event) {
  world_.after(world_.up_to(longest_gap), [=, this] {
    if (world_.now() >= around_.end) return;
    event();
    repeat(longest_gap, event);
  });
}

void Fleet::cause_server_fault() {
  const size_t victim = pick_machine();
  Machine& machine = around_.machines[victim];
  const Duration duration = world_.up_to(world_.pick(2) == 0 ? 900ms : 200ms);
  const auto order = [this, victim](Note::Kind kind) {
    SimulatedProxy& proxy = any_proxy();
    if (proxy.is_running() && has_cluster())
      proxy.send({"main", machine_number(victim).address.text(), kind});
  };
  const std::function<void()> faults[] = {[&] { machine.freeze(duration); },
                                          [&] { machine.crash(duration); },
                                          [&] { machine.refuse(duration); },
                                          [&] { machine.refuse(duration); },
                                          [&] { machine.stall_one(duration); },
                                          [&] { machine.cut_one(); },
                                          [&] { machine.part_from(any_proxy().process(), 2 * duration); },
                                          [&] {
                                            order(Note::Kind::hold);
                                            world_.after(duration, [order] { order(Note::Kind::release); });
                                          }};
  const size_t fault = world_.pick(std::size(faults));
  world_.trace("fault {} on server {} for {} ms", fault, victim + 1, duration / 1ms);
  faults[fault]();
}

void Fleet::cause_member_fault() {
  SimulatedProxy& proxy = any_proxy();
  if (!proxy.is_running()) return;
  const Duration lease = file_.cluster.lease;
  const Duration duration = world_.up_to(world_.pick(2) == 0 ? 4 * lease : lease);
  const auto restart = [this, &proxy, duration] { world_.after(duration, [&proxy] { proxy.start(); }); };
  const std::function<void()> faults[] = {[&] {
                                            proxy.kill();
                                            restart();
                                          },
                                          [&] { proxy.stop(restart); },
                                          [&] { proxy.stop(restart); },
                                          [&] { proxy.pause(duration); },
                                          [&] { proxy.pause_a_worker(2 * duration); },
                                          [&] { proxy.link().cut(duration); },
                                          [&] { around_.etcd.break_a_watch(world_.pick(2) == 0); },
                                          [&] { around_.etcd.revoke_a_lease(); }};
  const size_t fault = world_.pick(has_cluster() ? std::size(faults) : 1);
  world_.trace("member fault {} for {} ms", fault, duration / 1ms);
  faults[fault]();
}

void Fleet::cause_etcd_fault() {
  // A proxy that has never had the view goes by its own file, which may differ.
  if (std::ranges::any_of(
          proxies_, [](SimulatedProxy& proxy) { return proxy.is_running() && proxy.status().view == 0; }))
    return;
  const Duration duration = world_.up_to(4 * file_.cluster.lease);
  // With a member down as well, the view might be left to one that starts from its file.
  const bool loses_keys = !scenario_.member_faults && world_.pick(2) == 0;
  world_.trace("etcd {} for {} ms", loses_keys ? "loses its keys" : "stops", duration / 1ms);
  loses_keys ? around_.etcd.lose_everything(duration) : around_.etcd.stop(duration);
  ++report_.events[loses_keys ? "restores" : "etcd stops"];
}

// The edit reaches each proxy at a moment of its own, and may overtake the one before.
void Fleet::edit_ring() {
  if (scenario_.is_faultless() && ++edits_ >= cluster::kMostWindows) return;
  if (world_.now() < next_edit_) return;
  config::Pool& pool = file_.pools[0];
  const placement::Member server = machine_number(world_.pick(around_.machines.size()));
  const auto found = std::ranges::find(pool.servers, server.address, &placement::Member::address);
  if (scenario_.replicas && world_.pick(5) == 0) {
    pool.copies = 1 + static_cast<uint32_t>(world_.pick(3));
  } else if (found == pool.servers.end()) {
    pool.servers.push_back(server);
  } else if (pool.servers.size() > 1 && world_.pick(4) != 0) {
    pool.servers.erase(found);
  } else {
    found->weight = 3 - found->weight;
  }
  const Duration spread = scenario_.lead_time ? pool.lead_time : 300ms;
  if (scenario_.lead_time) next_edit_ = world_.now() + 3 * (pool.lead_time + pool.timeout);
  spread_file(spread);
}

void Fleet::edit_pools() {
  if (scenario_.is_faultless() && ++edits_ >= cluster::kMostWindows) return;
  for (size_t count = 1 + world_.pick(2); count > 0; --count) shape_->edit();
  use_shape();
  spread_file(300ms);
}

void Fleet::spread_file(Duration spread) {
  for (SimulatedProxy& proxy : proxies_)
    world_.after(world_.up_to(spread), [this, &proxy] { proxy.reload(file_.pools); });
  if (SimulatedProxy& proxy = any_proxy();
      world_.pick(scenario_.shared_servers ? 2 : 6) == 0 && proxy.is_running())
    proxy.rebalance();
}

void Fleet::observe(const std::string& key, std::string& value) {
  const Shortcut shortcut = scenario_.shortcut;
  if (key == keys_.view()) {
    cluster::View view = reader_.view(value);
    if (shortcut == Shortcut::watching_routes && view.routes.stage == Stage::watching)
      view.routes.advance([](const std::string&) { return routing::Names(); });
    for (auto& [name, pool] : view.pools) {
      if (shortcut != Shortcut::none) take_shortcut(pool, shortcut, view.number, world_.unix_time().count());
      if (view_.pools.contains(name)) count_changes(view_.pools.at(name), pool, report_.events);
    }
    if (shortcut != Shortcut::none) value = encode(view);
    report_.events["route edits"] += view.routes.edits > view_.routes.edits ? 1 : 0;
    report_.events["route windows closed"] +=
        view.routes.windows.empty() && !view_.routes.windows.empty() && !view_.routes.windows[0].is_readable
            ? 1
            : 0;
    view_ = std::move(view);
  } else if (key.find("/deletes/") != std::string::npos) {
    ++report_.events["deletes left"];
    if (shortcut == Shortcut::left_deletes) value = encode(cluster::Deletes());
  } else if (key.starts_with(keys_.records()) && shortcut == Shortcut::repair) {
    cluster::Record record = reader_.record(value);
    for (auto& [name, vote] : record.pools) vote.owes = false;
    value = encode(record);
  } else if (key == keys_.leader() && !around_.etcd.get(key)) {
    ++report_.events["leaders"];
  }
}

// Under stay_out, a server whose ledger was lost is meant to stay out.
bool Fleet::is_healed() {
  const auto is_current = [this](SimulatedProxy& proxy) {
    if (!proxy.is_running()) return false;
    const cluster::Status status = proxy.status();
    return status.contact == cluster::Status::Contact::member && status.view == view_.number &&
           status.step.empty() && status.differs.empty();
  };
  const bool may_stay_out = file_.pools[0].on_overflow == config::OnOverflow::stay_out;
  bool are_back = true;
  for (const auto& [name, pool] : view_.pools) {
    const bool is_leaving = file_.find_pool(name) == nullptr || !file_.find_pool(name)->keeps_keys();
    for (const auto& [address, server] : pool.servers) {
      if (server.is_held && proxies_[0].is_running()) proxies_[0].send({name, address, Note::Kind::release});
      are_back &=
          is_leaving ? !server.is_held : server.phase == Phase::out && server.lost_ledger && may_stay_out;
    }
  }
  if (scenario_.shared_servers && proxies_[0].is_running() && !proxies_[0].status().differs.empty() &&
      world_.pick(10) == 0)
    proxies_[0].rebalance();
  return are_back && std::ranges::all_of(proxies_, is_current) &&
         around_.etcd.count(keys_.records()) == proxies_.size();
}

FleetReport Fleet::run() {
  const auto wait_for = [this](const char* what, const std::function<bool()>& is_true) {
    const Time limit = around_.end + 90s;
    for (Time next = world_.now(); next < limit; next += 50ms) {
      world_.at(next, [] {});
      world_.run_until([&] { return world_.now() >= next; }, limit);
      if (next >= around_.end && is_true()) return;
    }
    report_.problems.emplace_back(what);
  };
  wait_for("a client never got its replies",
           [this] { return std::ranges::all_of(proxies_, &SimulatedProxy::are_clients_finished); });
  if (has_cluster() && scenario_.shortcut == Shortcut::none)
    wait_for("the cluster never settled", [this] { return is_healed(); });
  const auto is_at_rest = [this](SimulatedProxy& proxy) {
    const Topology& pools = proxy.topology();
    return proxy.is_running() && (!scenario_.short_windows || pools.routes->windows.empty()) &&
           std::ranges::none_of(pools, [](const auto& pool) {
             return pool->state->counters.total(PoolStat::invalidations_pending) > 0 ||
                    std::ranges::any_of(pool->known, [](const auto& server) {
                      return server->is_ejected() || server->repair.has_pending();
                    });
           });
  };
  if (shape_ && scenario_.shortcut == Shortcut::none)
    wait_for("a repair or a handover never ended", [&] { return std::ranges::all_of(proxies_, is_at_rest); });
  for (SimulatedProxy& proxy : proxies_) proxy.kill();
  if (shape_ && shape_->main_invalidates() && !scenario_.member_faults) check_invalidations();
  std::ranges::move(violations(around_.history), std::back_inserter(report_.problems));
  if (scenario_.is_faultless())
    std::ranges::move(losses(around_.history), std::back_inserter(report_.problems));
  report_.counts = around_.counts;
  report_.events["lapses"] = around_.lapses;
  report_.events["expulsions"] = around_.expulsions;
  return report_;
}

}  // namespace mcring::testing
