#include "support/isolated_fleet.h"

#include <fmt/ranges.h>

#include <boost/json/serialize.hpp>
#include <csignal>

#include "support/http.h"

namespace mcring::testing {

IsolatedFleet::IsolatedFleet(Kind kind, std::vector<std::string> pool_keys, uint64_t seed) : random_(seed) {
  Layout common{.pool_keys = std::move(pool_keys)};
  const auto add_server = [this] {
    return servers_.emplace_back(std::vector<std::string>(), Address{network_.add_service(), 11211})
        .address();
  };
  for (size_t i = 0; i < kServers; ++i) common.servers.push_back(add_server());
  if (kind == Kind::cluster_with_linked_pools) std::ranges::generate(linked_.emplace().servers, add_server);
  if (kind != Kind::lone_proxies) {
    etcd_.emplace(EtcdOptions{
        .nodes = kEtcdNodes, .host = network_.add_service(), .flags = {"--auto-compaction-retention=1m"}});
    std::vector<std::string> endpoints;
    for (const Address& address : etcd_->addresses()) endpoints.push_back(address.text());
    // With `serve`, a member that is cut off alone is outside the promise.
    common.top_keys.push_back(fmt::format("cluster: {{etcd: [{}], lease: {}ms, on_lost_contact: miss}}",
                                          fmt::join(endpoints, ", "), kLease.count()));
  }
  for (size_t i = 0; i < kProxies; ++i) {
    Host& host = hosts_.emplace_back();
    host.admin = {PrivateNetwork::ip_of(i), 11280};
    host.layout = common;
    host.layout.listen = {PrivateNetwork::ip_of(i), 11311};
    std::vector<std::string>& keys = host.layout.top_keys;
    keys.insert(keys.end(), {"admin: " + host.admin.text(), "control: " + scratch_path("control").string()});
    if (i % 2 == 1 || linked_) keys.push_back("state_dir: " + scratch_path("state").string());
    start(i);
  }
  wait_until_well();
}

void IsolatedFleet::begin_round() {
  ++rounds_;
  for (Host& host : hosts_) start_load(host);
  editor_ = std::jthread([this, seed = random_()](const std::stop_token& stop) { keep_editing(stop, seed); });
}

std::vector<Operation> IsolatedFleet::end_round() {
  editor_ = {};
  for (Host& host : hosts_) finish_load(host);
  return std::exchange(history_, {});
}

void IsolatedFleet::read_one_cached_key() {
  for (Host& host : hosts_) host.load.value().add_reader(1, "4");
}

// Without the pause, thirty clients would starve whatever else the machine runs.
void IsolatedFleet::start_load(Host& host) {
  const RecordingClient::Habits habits{
      .keys = 400, .large_value = 20'000, .proxy = host.number, .key_suffix = fmt::format("r{}", rounds_)};
  host.load.emplace(host.layout.listen, habits, random_(), RecordedLoad::OnClose::reconnect, 2ms);
  if (linked_) host.load->add_reader();
}

void IsolatedFleet::finish_load(Host& host) {
  if (host.load) std::ranges::move(host.load->finish(), std::back_inserter(history_));
  host.load.reset();
}

std::string IsolatedFleet::file_of(size_t proxy) const {
  Layout layout = hosts_[proxy].layout;
  if (absent_ != kServers) layout.servers.erase(layout.servers.begin() + static_cast<ptrdiff_t>(absent_));
  return linked_ ? linked_->yaml(layout, proxy, prefix_moves_) : layout.yaml();
}

// An edit reaches the proxies in any order, within a second.
void IsolatedFleet::keep_editing(const std::stop_token& stop, uint64_t seed) {
  constexpr int kMostEditsInAFault = 3;
  std::mt19937_64 random(seed);
  const auto rest = [&](uint64_t most) {
    const Clock::time_point end = Clock::now() + std::chrono::milliseconds(random() % most);
    while (Clock::now() < end && !stop.stop_requested()) std::this_thread::sleep_for(5ms);
  };
  for (rest(1000); !stop.stop_requested(); rest(3000)) {
    // On a starved machine, edits without end could leave no turn for a server's return.
    if (++edits_since_well_ > kMostEditsInAFault) continue;
    const bool adds = absent_ != kServers && random() % 4 != 0;
    absent_ = adds ? kServers : kLastingServers + random() % (kServers - kLastingServers);
    if (linked_) prefix_moves_ += random() % 2;
    std::vector<size_t> order;
    for (size_t i = 0; i < kProxies; ++i) order.push_back(i);
    std::ranges::shuffle(order, random);
    for (const size_t i : order) {
      if (i != order.front()) rest(1000 / (kProxies - 1));
      const std::lock_guard lock(signalling_);
      write_file(hosts_[i].proxy->file(), file_of(i));
      if (hosts_[i].takes_signals) process(i).signal(SIGHUP);
    }
  }
}

void IsolatedFleet::stop(size_t proxy, int signal) {
  for (const auto& [name, count] : counters(proxy)) of_ended_processes_[name] += count;
  Host& host = hosts_.at(proxy);
  {
    const std::lock_guard lock(signalling_);
    host.takes_signals = false;
  }
  host.proxy->stop(signal);
  finish_load(host);
}

void IsolatedFleet::start(size_t proxy) {
  Host& host = hosts_.at(proxy);
  {
    const NamespaceVisit inside = network_.visit(proxy);
    const std::lock_guard lock(signalling_);
    if (host.proxy) {
      host.proxy->start();
    } else {
      host.proxy.emplace(file_of(proxy), host.layout.listen);
    }
    host.takes_signals = true;
  }
  host.number = ++starts_;
  if (editor_.joinable()) start_load(host);
}

Finished IsolatedFleet::order(size_t proxy, const std::string& verb, const Address& server) const {
  return run({MCRING_BINARY, verb, server.text(), "-c", hosts_.at(proxy).proxy->file()});
}

Memcached& IsolatedFleet::server_in_ring(uint64_t choice) {
  const size_t index = choice % servers_.size();
  const bool is_absent = index < kServers && index == absent_;
  return servers_[is_absent ? choice / servers_.size() % kLastingServers : index];
}

boost::json::value IsolatedFleet::status(size_t proxy) const {
  return http(hosts_.at(proxy).admin, "GET /status.json").json();
}

// Empty if there is none.
std::string IsolatedFleet::trouble() const {
  for (size_t i = 0; i < kProxies; ++i) {
    const boost::json::value whole = status(i);
    for (const auto& pool : whole.at("pools").as_object()) {
      for (const boost::json::value& server : pool.value().at("servers").as_array()) {
        if (server.at("state") != "up") return fmt::format("proxy {} has {}", i, serialize(server));
      }
    }
    if (!etcd_) continue;
    const boost::json::value& cluster = whole.at("cluster");
    if (!cluster.at("serving").as_bool() || cluster.at("leader").is_null() ||
        cluster.at("members").to_number<size_t>() != kProxies ||
        !std::ranges::all_of(cluster.at("roll").as_array(),
                             [](const boost::json::value& line) { return line.at("alive").as_bool(); }))
      return fmt::format("proxy {} has {}", i, serialize(cluster));
  }
  return {};
}

void IsolatedFleet::wait_until_well() {
  std::string last;
  try {
    wait_until("all is well", [&] {
      std::this_thread::sleep_for(20ms);
      return (last = trouble()).empty();
    });
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(fmt::format("{}: {}", error.what(), last));
  }
  edits_since_well_ = 0;
  if (!etcd_) return;
  const std::string name = serialize(cluster_status(leader()).at("member"));
  const std::string before = std::exchange(leader_, name);
  if (!before.empty() && before != name) ++leader_changes_;
}

size_t IsolatedFleet::leader() const {
  size_t found = 0;
  wait_until("a member leads", [&] {
    for (found = 0; found < kProxies; ++found) {
      if (cluster_status(found).at("leading").as_bool()) return true;
    }
    return false;
  });
  return found;
}

std::map<std::string, uint64_t> IsolatedFleet::counters(size_t proxy) const {
  std::map<std::string, uint64_t> found;
  const boost::json::value whole = status(proxy);
  for (const auto& pool : whole.at("pools").as_object()) {
    for (const auto& field : pool.value().as_object()) {
      if (field.value().is_int64()) found[field.key()] += field.value().to_number<uint64_t>();
    }
  }
  if (linked_) found.merge(LinkedFile::counters(whole, hosts_[proxy].proxy->log()));
  if (etcd_) found["lapses"] = whole.at_pointer("/cluster/lapses").to_number<uint64_t>();
  return found;
}

uint64_t IsolatedFleet::total(const std::string& name) const {
  uint64_t sum = of_ended_processes_.contains(name) ? of_ended_processes_.at(name) : 0;
  for (size_t i = 0; i < kProxies; ++i) sum += counters(i).at(name);
  return sum;
}

std::string IsolatedFleet::footprint() {
  std::vector<size_t> resident;
  std::vector<ptrdiff_t> descriptors;
  std::vector<size_t> journals;
  for (size_t i = 0; i < kProxies; ++i) {
    resident.push_back(process(i).memory("VmRSS") / 1000);
    const std::filesystem::directory_iterator open(fmt::format("/proc/{}/fd", process(i).pid()));
    descriptors.push_back(std::distance(open, {}));
    journals.push_back(status(i).at("journal_bytes").to_number<size_t>() / 1000);
  }
  const std::map<std::string, std::string> stored = etcd().get_all("/");
  size_t bytes = 0;
  for (const auto& [key, value] : stored) bytes += key.size() + value.size();
  return fmt::format(
      "round {}: {} kB resident, {} descriptors, {} kB of journal; view {}; etcd has {} keys of {} bytes "
      "in a file of {}",
      rounds_, resident, descriptors, journals, serialize(cluster_status(0).at("view")), stored.size(), bytes,
      etcd().call("maintenance/status", {}).at("dbSize").as_string().c_str());
}

}  // namespace mcring::testing
