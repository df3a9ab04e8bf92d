#pragma once

#include <fmt/format.h>

#include <deque>
#include <functional>
#include <map>
#include <random>

#include "backend/backend.h"
#include "pool/key_listing.h"
#include "support/model_server.h"
#include "support/settings.h"
#include "support/transcript.h"

namespace mcring::testing {

// A clock, a seeded source of chance, and what is due to happen.
class World {
 public:
  explicit World(uint64_t seed) : random_(seed) {}

  Time now() const { return now_; }
  std::chrono::milliseconds unix_time() const {
    return std::chrono::floor<std::chrono::milliseconds>(now_.time_since_epoch()) +
           std::chrono::seconds(1'800'000'000);
  }
  uint64_t pick(uint64_t count) { return random_() % count; }
  Duration up_to(Duration longest) { return Duration(pick(static_cast<uint64_t>(longest.count()))); }

  void at(Time when, std::function<void()> event) { events_.emplace(std::max(when, now_), std::move(event)); }
  void after(Duration delay, std::function<void()> event) { at(now_ + delay, std::move(event)); }
  // False if `deadline` came, or nothing more could happen, before `is_done`.
  bool run_until(const std::function<bool()>& is_done, Time deadline);
  void forget_events() { events_.clear(); }

  bool is_traced() const { return traced_; }
  template <typename... Args>
  void trace(fmt::format_string<Args...> format, Args&&... args) const {
    if (traced_)
      fmt::print("{} {}\n", now_.time_since_epoch().count(),
                 fmt::format(format, std::forward<Args>(args)...));
  }

 private:
  const bool traced_ = setting("MCRING_TRACE", 0) != 0;
  std::mt19937_64 random_;
  Time now_ = Time() + std::chrono::hours(1);
  std::multimap<Time, std::function<void()>> events_;
};

// One of the proxy's threads. Its loop runs a little after it is woken, so that threads interleave.
class Thread {
 public:
  Thread(World& world, mcring::Process& process, size_t index);

  // With the time set.
  Context& context() {
    context_.scheduler.set_time(world_.now());
    return context_;
  }

  void post(const std::function<void()>& work, Duration longest = std::chrono::microseconds(200));
  // Runs the event at that time, or as soon after it as the thread is not paused.
  void at(Time when, std::function<void()> event);
  void pause(Duration duration) { paused_until_ = std::max(paused_until_, world_.now() + duration); }
  const mcring::Process& process() const { return context_.process; }
  // As when the process is killed: its tasks end, and what has been posted is dropped.
  void kill();

  std::string label;  // of its process, in traces

 private:
  void run();

  World& world_;
  Context context_;
  std::optional<Time> alarm_;
  size_t kills_ = 0;
  Time paused_until_;
};

// Takes up to `most` bytes from the front, without consuming them.
std::string peek(const memory::Outbox& outbox, size_t most = SIZE_MAX);

// A server and the network that leads to it.
class Machine {
 public:
  Machine(World& world, size_t number) : world_(world), number_(number) {}

  ModelServer& server() { return server_; }
  std::shared_ptr<Transport> dial(Thread& thread, Backend& backend);
  std::unique_ptr<KeyListing> list_keys(KeyFilter filter);

  // It accepts connections and bytes, and runs them when it thaws, in any order.
  void freeze(Duration duration);
  // It refuses connections, then comes back empty.
  void crash(Duration duration);
  // It refuses connections, and keeps its items.
  void refuse(Duration duration);
  // One connection is held up, and the others work.
  void stall_one(Duration duration);
  void cut_one();
  // Nothing passes between one proxy and the server.
  void part_from(const mcring::Process& proxy, Duration duration);
  // The proxy has been killed. What it had sent lands now or never, except on its orphans, unless
  // `orphans_too`.
  void reset_connections(const mcring::Process& proxy, bool orphans_too);

 private:
  class Connection;

  std::vector<std::shared_ptr<Connection>> open_connections();

  World& world_;
  const size_t number_;
  ModelServer server_;
  Time frozen_until_;
  Time refusing_until_;
  std::map<const mcring::Process*, Time> parted_until_;
  std::vector<std::weak_ptr<Connection>> connections_;
};

}  // namespace mcring::testing
