#pragma once

#include <atomic>
#include <boost/json/serialize.hpp>
#include <deque>
#include <future>
#include <set>

#include "integration/fixture.h"
#include "integration/versions.h"
#include "support/etcd_servers.h"
#include "support/http.h"

namespace mcring::testing {

// For members whose lease is meant to lapse. Each member has its own, so the others can keep a long one.
constexpr auto kShortLease = 2s;
constexpr auto kLongLease = 60s;

// One of several proxies, and what its file says.
struct FleetProxy {
  std::vector<Address> servers;  // none if a pool key discovers them
  std::chrono::seconds lease = kLongLease;
  bool is_clustered = true;
  bool has_state_dir = false;
  std::string other_pools;
  std::optional<Address> etcd;  // in place of the real one's addresses

  Address listen = free_address();
  Address admin = free_address();
  Address control = free_socket_path();
  std::filesystem::path state_dir = scratch_path("state");
  std::optional<RunningProxy> running;
  bool is_away = false;  // It is stopped or frozen, so the fixture passes it over.

  RunningProxy& proxy() { return running.value(); }
  Wire connect() const { return Wire(listen); }
  boost::json::value status(const std::string& pointer) const {
    return http(admin, "GET /status.json").json().at_pointer(pointer);
  }
  bool has_contact(const char* state) const { return status("/cluster/contact") == state; }
  void wait_for_contact(const char* state) const {
    wait_until("its contact is "s + state, [&] { return has_contact(state); });
  }
  std::set<std::string> ring() const {
    const boost::json::value listed = status("/pools/main/servers");
    std::set<std::string> addresses;
    for (const boost::json::value& server : listed.as_array())
      addresses.emplace(server.at("address").as_string());
    return addresses;
  }
  std::vector<std::string> command_line(std::vector<std::string> words) const {
    words.insert(words.begin(), MCRING_BINARY);
    words.insert(words.end(), {"--control", control.host});
    return words;
  }
  Finished command(std::vector<std::string> words) const { return run(command_line(std::move(words))); }
  void stop(int signal) {
    proxy().stop(signal);
    is_away = true;
  }
};

// Five real servers and three proxies, whose files begin with the first three servers.
class ProxyFleet : public ::testing::Test {
 protected:
  static constexpr size_t kKeys = 600;
  static constexpr auto kViewKey = "/mcring/mcring/live/shared/view";

  ProxyFleet() {
    for (FleetProxy& member : members_) member.servers = first_servers(3);
  }

  // The files.

  std::vector<Address> first_servers(size_t count) const {
    std::vector<Address> addresses;
    addresses.reserve(count);
    for (size_t i = 0; i < count; ++i) addresses.push_back(servers_[i].address());
    return addresses;
  }
  std::string yaml(const FleetProxy& member) const {
    Layout layout{member.servers, pool_keys_, {"threads: 2"}, member.listen};
    layout.top_keys.push_back("control: " + member.control.text());
    layout.top_keys.push_back("admin: " + member.admin.text());
    if (member.has_state_dir) layout.top_keys.push_back("state_dir: " + member.state_dir.string());
    if (etcd_ && member.is_clustered) {
      std::string endpoints;
      for (const Address& node : member.etcd ? std::vector{*member.etcd} : etcd_->addresses())
        endpoints += fmt::format("{}\"{}\"", endpoints.empty() ? "" : ", ", node.text());
      layout.top_keys.push_back(
          fmt::format("cluster:\n  etcd: [{}]\n  lease: {}s", endpoints, member.lease.count()));
      for (const std::string& line : cluster_keys_) layout.top_keys.push_back("  " + line);
    }
    std::string text = layout.yaml();
    if (member.servers.empty()) text.erase(text.rfind("    servers:"));
    return text + member.other_pools;
  }
  void use_short_leases() {
    for (FleetProxy& member : members_) member.lease = kShortLease;
  }

  // The processes.

  void launch(FleetProxy& member) {
    if (member.running) {
      write_file(member.proxy().file(), yaml(member));
      member.proxy().start();
    } else {
      member.running.emplace(yaml(member), member.listen);
    }
    member.is_away = false;
  }
  void restart(FleetProxy& member, int signal = SIGTERM) {
    member.stop(signal);
    launch(member);
  }
  // The first member leads.
  void start_cluster() {
    if (!etcd_) etcd_.emplace();
    for (FleetProxy& member : members_) {
      launch(member);
      wait_for_calm();
    }
  }
  std::vector<FleetProxy*> present() {
    std::vector<FleetProxy*> found;
    for (FleetProxy& member : members_) {
      if (member.running && !member.is_away) found.push_back(&member);
    }
    return found;
  }
  FleetProxy& find_member(bool leads) {
    FleetProxy* found = nullptr;
    wait_until("there is such a member", [&] {
      for (FleetProxy* member : present()) {
        if (member->status("/cluster/leading") == leads) found = member;
      }
      return found != nullptr;
    });
    return *found;
  }
  FleetProxy& leader() { return find_member(true); }
  FleetProxy& follower() { return find_member(false); }

  // Changes, and their ends.

  void wait_for_all(const std::string& what, const std::function<bool(FleetProxy&)>& is_true) {
    wait_until(what,
               [&] { return std::ranges::all_of(present(), [&](auto* one) { return is_true(*one); }); });
  }
  // Until every member has the same view, knows of all the others, and has no step under way.
  void wait_for_calm() {
    std::vector<FleetProxy*> all = present();
    std::erase_if(all, [](const FleetProxy* member) { return !member->is_clustered; });
    wait_until("the cluster is calm", [&] {
      std::set<std::string> views;
      for (const FleetProxy* member : all) {
        const boost::json::value cluster = member->status("/cluster");
        if (cluster.at("contact") != "member" || !cluster.at("step").is_null() ||
            cluster.at("members") != all.size())
          return false;
        views.insert(serialize(cluster.at("view")));
      }
      return views.size() <= 1;
    });
  }
  static std::set<std::string> ring_of(const std::vector<Address>& servers) {
    std::set<std::string> addresses;
    for (const Address& server : servers) addresses.insert(server.text());
    return addresses;
  }
  void wait_for_ring(const std::vector<Address>& servers) {
    wait_for_all("all have the ring", [&](auto& member) { return member.ring() == ring_of(servers); });
    if (etcd_) wait_for_calm();
  }
  void reload(FleetProxy& member) const {
    EXPECT_THAT(member.proxy().reload(yaml(member)), Not(HasSubstr("reload failed")));
  }
  void edit(FleetProxy& member, std::vector<Address> servers) const {
    member.servers = std::move(servers);
    reload(member);
  }
  void edit_all(const std::vector<Address>& servers) {
    for (FleetProxy* member : present()) edit(*member, servers);
    wait_for_ring(servers);
  }
  void scale_to(size_t count) { edit_all(first_servers(count)); }
  void use_pool_keys(std::vector<std::string> keys) {
    pool_keys_ = std::move(keys);
    for (FleetProxy* member : present()) reload(*member);
  }

  // An outage of the first server.

  const Address& first() const { return servers_[0].address(); }
  void wait_for_first(const std::string& state) {
    for (FleetProxy* member : present()) member->proxy().wait_for_state(first(), state);
    wait_for_calm();
  }
  void order(const std::string& verb) {
    const Finished ordered = follower().command({verb, first().text()});
    EXPECT_EQ(ordered.status, 0) << ordered.output << ordered.errors;
    wait_for_first(verb == "eject" ? "ejected" : "up");
  }
  // Every key is "old", and the first server has one more that is left alone.
  void write_old_values() {
    write_from_all("old");
    unchanged_ = members_[0].proxy().keys_on(first(), kKeys).back();
    ASSERT_EQ(members_[0].connect().set(unchanged_, "kept"), "STORED");
    on_first_ = 0;
    Wire server = servers_[0].connect();
    for (size_t i = 0; i < kKeys; ++i) on_first_ += server.get(key(i)).has_value() ? 1 : 0;
    ASSERT_GT(on_first_, 0);
  }
  // After write_old_values(), an outage in which every key became "new", and the return.
  void expect_nothing_stale() { expect_everywhere({{"", on_first_}, {"new", kKeys - on_first_}}); }
  void expect_repair_without_flush() {
    expect_nothing_stale();
    for (FleetProxy* member : present()) EXPECT_EQ(member->connect().get(unchanged_), "kept");
    EXPECT_EQ(servers_[0].stat("cmd_flush"), 0);
  }

  // Clients.

  static std::string key(size_t number) { return fmt::format("key{}", number); }
  // The members take the keys in turn, so each has a ledger of its own.
  void write_from_all(const std::string& version) {
    const std::vector<FleetProxy*> all = present();
    for (size_t turn = 0; turn < all.size(); ++turn) {
      std::string sets;
      size_t count = 0;
      for (size_t i = turn; i < kKeys; i += all.size(), ++count) sets += set_command(key(i), version);
      all[turn]->connect().sends(sets).expects(repeated("STORED\r\n", count));
    }
  }
  void expect_everywhere(const Versions& versions) {
    for (FleetProxy* member : present()) EXPECT_EQ(read_versions(member->proxy(), kKeys), versions);
  }
  void expect_all_hit(const std::string& version) { expect_everywhere({{version, kKeys}}); }
  uint64_t total(const std::string& stat) {
    uint64_t sum = 0;
    for (FleetProxy* member : present()) sum += member->proxy().stat(stat);
    return sum;
  }

  // Calls `step` over and over on one connection to each member, for as long as `meanwhile` takes.
  void under_load(const std::function<void(Wire&, size_t)>& step, const std::function<void()>& meanwhile) {
    std::atomic<bool> ended = false;
    std::vector<std::future<void>> clients;
    const std::shared_ptr<void> ending(nullptr, [&ended](void*) { ended = true; });
    for (const FleetProxy* member : present()) {
      clients.push_back(std::async(std::launch::async, [&, member, start = clients.size() * 1009] {
        Wire wire = member->connect();
        for (size_t i = start; !ended; ++i, ++steps_) {
          if (!HasFailure()) step(wire, i);
        }
      }));
    }
    meanwhile();
    ended = true;
    for (std::future<void>& client : clients) client.get();
  }
  void wait_for_steps(size_t count) const {
    wait_until("the clients have got on", [this, goal = steps_ + count] { return steps_ >= goal; });
  }
  // A step of a load on keys that are all "v".
  static void write_or_hit(Wire& client, size_t i) {
    const std::string name = key(i * 7 % kKeys);
    if (i % 5 == 0) {
      EXPECT_EQ(client.set(name, "v"), "STORED") << name;
    }
    EXPECT_EQ(client.get(name), "v") << name;
  }

  std::array<Memcached, 5> servers_;
  std::optional<EtcdServers> etcd_;
  std::vector<std::string> pool_keys_{kPatient, kQuickProbes};
  std::vector<std::string> cluster_keys_;
  std::deque<FleetProxy> members_{3};
  std::string unchanged_;
  size_t on_first_ = 0;  // of the keys
  std::atomic<size_t> steps_ = 0;
};

}  // namespace mcring::testing
