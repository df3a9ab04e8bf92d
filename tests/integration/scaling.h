#pragma once

#include <atomic>
#include <deque>
#include <future>

#include "integration/fixture.h"

namespace mcring::testing {

// Five real servers, of which the proxy uses some.
class FiveServers : public ::testing::Test {
 protected:
  RunningProxy& start(size_t count, std::vector<std::string> pool_keys = {kPatient}) {
    layout_.pool_keys = std::move(pool_keys);
    use_first(count);
    return proxy_.emplace(layout_);
  }
  void use_first(size_t count) {
    layout_.servers.clear();
    for (size_t i = 0; i < count; ++i) layout_.servers.push_back(servers_[i].address());
  }
  // Returns what the reload logged.
  std::string scale_to(size_t count) {
    use_first(count);
    return proxy_->reload(layout_.yaml());
  }

  // Keys that belong to the fifth server when there are five. Their numbers are below 20 times `count`.
  std::vector<std::string> keys_of_fifth(size_t count) const {
    Layout five = layout_;
    five.servers.clear();
    for (const Memcached& server : servers_) five.servers.push_back(server.address());
    return keys_on(five.yaml(), servers_[4].address(), count);
  }

  static std::string key(size_t number) { return fmt::format("key{}", number); }
  // Each key's value is its name.
  void fill(size_t count, int64_t ttl = 0) const {
    Wire client = proxy_->connect();
    for (size_t first = 0; first < count; first += 200) {
      std::string sets;
      const size_t batch = std::min<size_t>(200, count - first);
      for (size_t i = first; i < first + batch; ++i) sets += set_command(key(i), key(i), ttl);
      client.sends(sets).expects(repeated("STORED\r\n", batch));
    }
  }
  static size_t hits(const RunningProxy& proxy, size_t count) {
    Wire client = proxy.connect();
    std::string line = "get";
    for (size_t i = 0; i < count; ++i) line += " " + key(i);
    return occurrences(client.sends(line + "\r\n").read_through("END\r\n"), "VALUE ");
  }
  size_t holders_of(const std::string& name) const {
    return static_cast<size_t>(std::ranges::count_if(
        servers_, [&name](const Memcached& server) { return server.connect().get(name).has_value(); }));
  }
  uint64_t items() const {
    uint64_t total = 0;
    for (const Memcached& server : servers_) total += server.stat("curr_items");
    return total;
  }
  Finished command(std::vector<std::string> words) const {
    words.insert(words.begin(), MCRING_BINARY);
    words.insert(words.end(), {"--control", control_.host});
    return run(words);
  }

  // Calls `step` over and over on several connections, for as long as `meanwhile` takes.
  void under_load(const std::function<void(Wire&, size_t)>& step, const std::function<void()>& meanwhile) {
    std::atomic<bool> ended = false;
    std::vector<std::future<void>> clients;
    const std::shared_ptr<void> ending(nullptr, [&ended](void*) { ended = true; });
    for (size_t client = 0; client < 4; ++client) {
      clients.push_back(std::async(std::launch::async, [&, client] {
        Wire wire = proxy_->connect();
        for (size_t i = client * 1009; !ended; ++i, ++steps_) step(wire, i);
      }));
    }
    meanwhile();
    ended = true;
    for (std::future<void>& client : clients) client.get();
  }
  void wait_for_steps(size_t count) const {
    wait_until("the clients have got on", [this, goal = steps_ + count] { return steps_ >= goal; });
  }

  std::array<Memcached, 5> servers_;
  const Address control_ = free_socket_path();
  const Address admin_ = free_address();
  Layout layout_{.top_keys = {"threads: 2", "control: " + control_.text(), "admin: " + admin_.text()}};
  std::optional<RunningProxy> proxy_;
  std::atomic<size_t> steps_ = 0;
};

}  // namespace mcring::testing
