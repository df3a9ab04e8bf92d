#pragma once

#include <gmock/gmock.h>

#include "client/session.h"
#include "control/rollout.h"
#include "crosspool/route_table.h"
#include "support/memory_folder.h"
#include "support/wire.h"
#include "support/world.h"

namespace mcring::testing {

using telemetry::PoolStat;

// The whole reply to a `get` of one key.
inline std::string hit_on(const std::string& key, const std::string& value) {
  return value_reply(key, value) + "END\r\n";
}

// One pool on the simulation's clock and network, with one worker, the control thread and four machines. A
// test changes `settings_`, calls use(), and then sends commands or runs single steps.
class SimulatedPool : public ::testing::Test {
 protected:
  SimulatedPool();
  ~SimulatedPool() override;

  // Ends the proxy, and makes a new one that keeps its state in `folder_`. It serves once use() is called.
  enum class End { kill, stop };
  void restart(End how = End::kill);
  // Rolls out the settings, with these machines as the pool's servers.
  void use(const std::vector<size_t>& machines);
  // Ends with "k" stored on machine 0, which has just handed every key over to machine 1.
  void move_k();
  // The machine refuses connections for `time`, and the proxy knows it.
  void eject(size_t machine, Duration time = 1h);
  // Lets time pass, with the control thread at work.
  void pass(Duration time);

  // Sends commands as one client, and returns all the replies.
  std::string ask(std::string_view commands);
  // Runs a task on the worker, to its end.
  void run(Task<> task);
  template <typename Value>
  Value result_of(Task<Value> task) {
    Value value{};
    const auto keep = [](Task<Value> inner, Value& into) -> Task<> { into = co_await inner; };
    run(keep(std::move(task), value));
    return value;
  }

  const PoolView& pool() const { return route()->pool(); }
  std::shared_ptr<Route> route() const { return routes_->of_pool(*rollout_->topology()[0]->state); }
  Server& server(size_t machine) const;
  uint64_t count(PoolStat stat) const { return pool().state().counters.total(stat); }
  // A key whose first copy belongs on this machine.
  std::string key_on(size_t machine) const;

  // These two go round the proxy.
  void store(size_t machine, const std::string& key, const std::string& value) {
    machines_[machine].server().store(key, value);
  }
  std::optional<std::string> value_on(size_t machine, const std::string& key) {
    return machines_[machine].server().find(key);
  }

  World world_{1};
  mcring::Process process_{1, 16 * memory::kMiB};
  std::deque<Thread> threads_;  // the worker, and then the control thread
  std::deque<Machine> machines_;
  config::Pool settings_{.name = "main"};
  MemoryFolder folder_;
  std::unique_ptr<StateKeeper> keeper_;
  std::unique_ptr<Rollout> rollout_;
  std::unique_ptr<RouteTable> routes_;

 private:
  void start();
  void kill();
};

}  // namespace mcring::testing
