#include "simulation/simulated_proxy.h"

#include "config/compose.h"

namespace mcring::testing {
namespace {

std::deque<Thread> make_threads(World& world, mcring::Process& process) {
  std::deque<Thread> threads;
  for (size_t i = 0; i < process.threads(); ++i) threads.emplace_back(world, process, i);
  return threads;
}

}  // namespace

SimulatedProxy::SimulatedProxy(Surroundings& around, size_t workers, config::Config first_file,
                               bool keeps_state)
    : around_(around),
      file_(std::move(first_file)),
      keeps_state_(keeps_state),
      process_(workers, 256 * memory::kMiB),
      threads_(make_threads(around.world, process_)),
      link_(around.etcd, threads_.back()) {
  process_.unix_time = [] { return 1'800'000'000; };
  folder_.clock = [this] { return around_.world.unix_time(); };
}

Dial SimulatedProxy::dial(Thread& thread) {
  return [this, &thread](Backend& backend) {
    return around_.machines[backend.server().address.port - 1].dial(thread, backend);
  };
}

void SimulatedProxy::start() {
  number_ = ++around_.proxies_started;
  const std::string name = fmt::format("p{}", number_);
  around_.world.trace("{} starts", name);
  for (Thread& thread : threads_) thread.label = name + "/";
  for (size_t i = 0; i < process_.workers; ++i)
    routes_.emplace_back(threads_[i].context(), dial(threads_[i]));
  const auto list_keys = [this](const Server& server, KeyFilter filter) {
    return around_.machines[server.address.port - 1].list_keys(std::move(filter));
  };
  Context& context = control().context();
  if (keeps_state_) keeper_ = std::make_unique<StateKeeper>(context, folder_);
  rollout_ = std::make_unique<Rollout>(
      context, dial(control()), list_keys, [](const Server&) { return nullptr; }, keeper_.get());
  rollout_->recover(compose(file_));
  if (file_.cluster.is_used()) {
    const auto clock = [this] { return around_.world.unix_time().count(); };
    const auto save = [this](const std::string& view) { saved_view_ = view; };
    member_ = std::make_unique<cluster::Member>(
        cluster::Seat{context, link_, *rollout_, dial(control()), file_.cluster, name, name, clock},
        cluster::Member::Host{[this] { roll_out(); }, save});
    if (keeps_state_ && !saved_view_.empty()) member_->recall(saved_view_);
  }
  roll_out();
  if (member_) member_->start();
  tick();
}

void SimulatedProxy::roll_out() {
  wants_rollout_ = std::exchange(is_rolling_out_, true);
  if (wants_rollout_) return;
  control().context();
  const config::Config served = compose(file_);
  for (const std::string& notice :
       rollout_->begin(served, member_ ? member_->begin_rollout(served) : Planner::Cluster()).notices)
    around_.world.trace("p{}: {}", number_, notice);
  topology_ = rollout_->topology();
  take_step();
}

// Each worker adopts the step at a moment of its own.
void SimulatedProxy::take_step() {
  control().context();
  const Topology* step = rollout_->next_step();
  if (step == nullptr) {
    is_rolling_out_ = false;
    if (member_) member_->end_rollout();
    if (wants_rollout_) roll_out();
    return;
  }
  const auto waiting = std::make_shared<size_t>(process_.workers);
  for (size_t worker = 0; worker < process_.workers; ++worker) {
    const auto adopt = [=, this] {
      routes_[worker].adopt(*step);
      if (worker < clients_.size())
        std::next(clients_.begin(), static_cast<ptrdiff_t>(worker))
            ->session()
            .set_route(routes_[worker].of_pool(*snapshot().state));
      if (--*waiting == 0) control().post([this] { take_step(); });
    };
    threads_[worker].post(adopt, around_.world.pick(2) == 0 ? 100us : 4ms);
  }
}

void SimulatedProxy::tick() {
  const auto work = [this] {
    if (!is_rolling_out_ && !has_clients_ &&
        (!member_ || member_->status().contact != cluster::Status::Contact::joining))
      connect_clients();
    if (!is_rolling_out_ && rollout_->tick()) roll_out();
    tick();
  };
  control().post(work, has_clients_ ? 50ms : 10ms);
}

void SimulatedProxy::connect_clients() {
  has_clients_ = true;
  for (size_t worker = 0; worker < process_.workers; ++worker) {
    RecordingClient::Habits habits = around_.habits;
    habits.binary = around_.world.pick(4) == 0;
    habits.proxy = number_;
    clients_.emplace_back(around_.world, threads_[worker], routes_[worker].of_pool(*snapshot().state),
                          RecordingClient(around_.clients_made++, around_.world.pick(UINT64_MAX), habits),
                          around_.end);
  }
}

void SimulatedProxy::reload(std::vector<config::Pool> pools) {
  file_.pools = std::move(pools);
  if (rollout_) control().post([this] { roll_out(); });
}

void SimulatedProxy::send(const cluster::Note& note) {
  const auto order = [](cluster::Member& member, cluster::Note what) -> Task<> {
    co_await member.send(what);
  };
  control().post([=, this] { control().context().tasks.spawn(order(*member_, note)); });
}

void SimulatedProxy::rebalance() {
  control().post([this] {
    for (const auto& pool : is_rolling_out_&& topology_.size() > 1 ? Topology() : topology_)
      rollout_->rebalancer_of(*pool).start(false);
  });
}

void SimulatedProxy::pause(Duration duration) {
  around_.world.trace("p{} is paused for {} ms", number_, duration / 1ms);
  for (Thread& thread : threads_) thread.pause(duration);
}

void SimulatedProxy::stop(const std::function<void()>& then) {
  around_.world.trace("p{} stops", number_);
  is_stopping_ = true;
  const auto leave = [](SimulatedProxy& proxy, std::function<void()> ended) -> Task<> {
    co_await proxy.member_->leave();
    proxy.around_.world.after({}, [&proxy, ended] {
      proxy.control().context();
      if (proxy.keeper_) proxy.keeper_->stop();
      proxy.kill();
      ended();
    });
  };
  control().post([=, this] { control().context().tasks.spawn(leave(*this, then)); });
}

void SimulatedProxy::kill() {
  if (!rollout_) return;
  around_.world.trace("p{} ends", number_);
  for (const auto& pool : topology_) {
    for (const auto& metric : telemetry::kPoolMetrics)
      around_.counts[metric.id] += pool->state->counters.total(metric.id);
  }
  around_.lapses += member_ ? status().lapses : 0;
  around_.expulsions += member_ ? status().expulsions : 0;
  for (Client& client : clients_)
    std::ranges::copy(client.take_history(), std::back_inserter(around_.history));
  for (Thread& thread : threads_) thread.kill();
  clients_.clear();
  routes_.clear();
  member_.reset();
  rollout_.reset();
  topology_.clear();
  keeper_.reset();
  for (Thread& thread : threads_) thread.kill();
  for (Machine& machine : around_.machines) machine.reset_connections(process_, false);
  is_rolling_out_ = wants_rollout_ = is_stopping_ = has_clients_ = false;
}

}  // namespace mcring::testing
