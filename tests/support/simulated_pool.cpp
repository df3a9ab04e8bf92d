#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

placement::Address address_of(size_t machine) { return {"server", static_cast<uint16_t>(machine + 1)}; }

struct Asker {
  explicit Asker(std::shared_ptr<Route> route) : session(std::move(route), wake) {}

  void advance() {
    for (session.advance(); session.wants_bytes() && !unsent.empty(); session.advance()) {
      const size_t taken = fill(session.read_space(), unsent);
      unsent.remove_prefix(taken);
      session.on_received(taken);
    }
  }

  Job wake = Job::calling<&Asker::advance>(this);
  Session session;
  std::string_view unsent;
};

}  // namespace

SimulatedPool::SimulatedPool() {
  process_.unix_time = [] { return 1'800'000'000; };
  for (size_t i = 0; i < 2; ++i) threads_.emplace_back(world_, process_, i);
  for (size_t i = 0; i < 4; ++i) machines_.emplace_back(world_, i + 1);
  folder_.clock = [this] { return world_.unix_time(); };
  start();
}

void SimulatedPool::start() {
  const auto dial_from = [this](Thread& thread) {
    return [this, &thread](Backend& backend) {
      return machines_[backend.server().address.port - 1].dial(thread, backend);
    };
  };
  const auto list_keys = [this](const Server& source, KeyFilter filter) {
    return machines_[source.address.port - 1].list_keys(std::move(filter));
  };
  routes_ = std::make_unique<RouteTable>(threads_[0].context(), dial_from(threads_[0]));
  rollout_ = std::make_unique<Rollout>(
      threads_[1].context(), dial_from(threads_[1]), list_keys, [](const Server&) { return nullptr; },
      keeper_.get());
}

void SimulatedPool::kill() {
  for (Thread& thread : threads_) thread.kill();
  routes_.reset();
  rollout_.reset();
  keeper_.reset();
  process_.cannot_save_state = false;
}

SimulatedPool::~SimulatedPool() {
  kill();
  world_.forget_events();
}

void SimulatedPool::restart(End how) {
  if (how == End::stop) keeper_->stop();
  kill();
  keeper_ = std::make_unique<StateKeeper>(threads_[1].context(), folder_);
  start();
}

void SimulatedPool::use(const std::vector<size_t>& machines) {
  settings_.servers.clear();
  for (const size_t machine : machines) settings_.servers.push_back({address_of(machine)});
  for (Thread& thread : threads_) thread.context();
  if (rollout_->topology().empty()) rollout_->recover({.pools = {settings_}});
  rollout_->begin({.pools = {settings_}});
  while (const Topology* step = rollout_->next_step()) routes_->adopt(*step);
}

void SimulatedPool::move_k() {
  use({0});
  store(0, "k", "v");
  use({1});
  pass(100ms);
}

void SimulatedPool::eject(size_t machine, Duration time) {
  machines_[machine].refuse(time);
  server(machine).health.eject(world_.now(), "the test says so");
}

void SimulatedPool::pass(Duration time) {
  for (const Time end = world_.now() + time; world_.now() < end;) {
    bool has_ticked = false;
    world_.at(std::min(end, world_.now() + 100ms), [&] { has_ticked = true; });
    world_.run_until([&] { return has_ticked; }, end);
    for (Thread& thread : threads_) thread.context();
    if (!rollout_->tick()) continue;
    rollout_->begin({.pools = {settings_}});
    while (const Topology* step = rollout_->next_step()) routes_->adopt(*step);
  }
}

std::string SimulatedPool::ask(std::string_view commands) {
  threads_[0].context();
  Asker client(route());
  client.unsent = commands;
  client.advance();
  EXPECT_TRUE(world_.run_until([&] { return client.session.is_idle(); }, world_.now() + 1min));
  return peek(client.session.outbox());
}

void SimulatedPool::run(Task<> task) {
  bool has_ended = false;
  const auto watch = [&](Task<> inner) -> Task<> {
    co_await inner;
    has_ended = true;
  };
  threads_[0].context().tasks.spawn(watch(std::move(task)));
  ASSERT_TRUE(world_.run_until([&] { return has_ended; }, world_.now() + 1min));
}

Server& SimulatedPool::server(size_t machine) const {
  for (const std::shared_ptr<Server>& known : pool().snapshot().known) {
    if (known->address == address_of(machine)) return *known;
  }
  throw std::logic_error("the pool does not know that machine");
}

std::string SimulatedPool::key_on(size_t machine) const {
  std::string key = "k";
  while (pool().server(pool().snapshot().placement->owner(key)).address != address_of(machine)) key += 'k';
  return key;
}

}  // namespace mcring::testing
