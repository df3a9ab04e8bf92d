#include "support/etcd_servers.h"

#include <fmt/ranges.h>
#include <unistd.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <csignal>

#include "protocol/base64.h"

namespace mcring::testing {
namespace {

using JsonObject = boost::json::object;

constexpr const char* kRootPassword = "root's own";

std::string to_etcd(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4, '\0');
  protocol::Cursor cursor{text.data()};
  protocol::write_base64(cursor, bytes);
  return text;
}

std::string from_etcd(const boost::json::value* field) {
  if (field == nullptr) return {};
  std::string bytes(field->as_string().size(), '\0');
  return std::string(protocol::decode_base64(field->as_string(), bytes.data()).value());
}

JsonObject keys_with_prefix(const std::string& prefix) {
  const std::string start = prefix.empty() ? std::string(1, '\0') : prefix;
  std::string end = start;
  if (!prefix.empty()) ++end.back();
  return {{"key", to_etcd(start)}, {"range_end", to_etcd(end)}};
}

int64_t revision_in_header(const JsonObject& reply) {
  return std::stoll(std::string(reply.at("header").at("revision").as_string()));
}

// HTTP/1.0 gets a reply without chunks.
JsonObject post_to_etcd(const Address& address, const std::string& path, const JsonObject& request,
                        const std::string& headers = "") {
  const std::string body = serialize(request);
  Wire wire(address);
  wire.sends(
      fmt::format("POST /v3/{} HTTP/1.0\r\nGrpc-Metadata-Hasleader: true\r\n{}Content-Length: {}\r\n\r\n{}",
                  path, headers, body.size(), body));
  const std::string head = wire.read_through("\r\n\r\n");
  const std::string reply = wire.read_to_end();
  if (!head.starts_with("HTTP/1.0 200"))
    throw std::runtime_error(fmt::format("etcd refused {}: {}", path, reply));
  return boost::json::parse(reply).as_object();
}

// Other test processes may use the same host, so each begins at a port of its own.
Address free_port_on(const std::string& host) {
  static auto port = static_cast<uint16_t>(10000 + getpid() % 1000 * 10);
  for (int tries = 0; tries < 1000; ++tries) {
    if (Address address{host, port++}; listen_on(address).is_open()) return address;
  }
  throw std::runtime_error("no free port on " + host);
}

}  // namespace

EtcdServers::EtcdServers(EtcdOptions options) : options_(std::move(options)), nodes_(options_.nodes) {
  for (Node& node : nodes_)
    node.address = options_.host.empty() ? free_address() : free_port_on(options_.host);
  if (options_.authority != nullptr) certificate_.emplace(options_.authority, "IP:" + address().host);
  restart_empty();
  if (options_.login_prefix) turn_login_on();
}

std::vector<Address> EtcdServers::addresses() const {
  std::vector<Address> all;
  all.reserve(size());
  for (const Node& node : nodes_) all.push_back(node.address);
  return all;
}

size_t EtcdServers::node_at(const Address& address) const {
  return static_cast<size_t>(std::ranges::find(nodes_, address, &Node::address) - nodes_.begin());
}

size_t EtcdServers::leader() const {
  size_t found = 0;
  wait_until("etcd has a leader", [&] {
    wait_until_ready();
    for (found = 0; found < size(); ++found) {
      if (!nodes_[found].is_running()) continue;
      const JsonObject status = call(nodes_[found], "maintenance/status", {});
      if (status.contains("leader") && status.at("leader") == status.at("header").at("member_id"))
        return true;
    }
    return false;
  });
  return found;
}

void EtcdServers::stop(size_t node) {
  nodes_.at(node).process->signal(SIGTERM);
  nodes_[node].process->wait();
  kill(node);
}

void EtcdServers::freeze(size_t node) {
  nodes_.at(node).process->freeze();
  nodes_[node].is_frozen = true;
}

void EtcdServers::thaw(size_t node) {
  nodes_.at(node).process->signal(SIGCONT);
  nodes_[node].is_frozen = false;
}

void EtcdServers::start(size_t node) {
  Node& own = nodes_.at(node);
  std::vector<std::string> members;
  for (size_t i = 0; i < size(); ++i)
    members.push_back(fmt::format("n{}=http://{}", i, nodes_[i].for_peers.text()));
  const std::string url = (certificate_ ? "https://" : "http://") + own.address.text();
  // Several nodes need some slack, or a busy machine would set off elections.
  const int heartbeat = size() == 1 ? 10 : 50;
  const char* program = secure_getenv("MCRING_ETCD");
  std::vector<std::string> command{
      program != nullptr ? program : "etcd",
      fmt::format("--name=n{}", node),
      "--data-dir=" + own.folder.string(),
      fmt::format("--listen-client-urls={},http://{}", url, own.for_tests.text()),
      "--advertise-client-urls=" + url,
      "--listen-peer-urls=http://" + own.for_peers.text(),
      "--initial-advertise-peer-urls=http://" + own.for_peers.text(),
      fmt::format("--initial-cluster={}", fmt::join(members, ",")),
      fmt::format("--heartbeat-interval={}", heartbeat),
      fmt::format("--election-timeout={}", 10 * heartbeat),
      "--bcrypt-cost=4",
      "--logger=zap"};
  if (certificate_)
    command.insert(command.end(),
                   {"--cert-file=" + certificate_->file, "--key-file=" + certificate_->key_file});
  if (options_.wants_client_certificate)
    command.insert(command.end(), {"--client-cert-auth", "--trusted-ca-file=" + options_.authority->file});
  command.insert(command.end(), options_.flags.begin(), options_.flags.end());
  own.process.reset();
  own.process = std::make_unique<Process>(command);
  own.is_frozen = false;
}

void EtcdServers::wait_until_ready() const {
  for (const Node& node : nodes_) {
    if (!node.is_running()) continue;
    wait_until("etcd answers", [&] {
      if (!node.process->is_running())
        throw std::runtime_error("etcd did not start: " + node.process->errors());
      try {
        return call(node, "kv/range", {{"key", to_etcd("any")}}).contains("header");
      } catch (const std::exception&) {
        return false;
      }
    });
  }
}

void EtcdServers::restart_empty() {
  for (Node& node : nodes_) {
    node.process.reset();
    if (!node.folder.empty()) std::filesystem::remove_all(node.folder);
    node.folder = scratch_path("etcd");
  }
  has_login_ = false;
  for (size_t node = 0; node < size(); ++node) start(node);
  wait_until_ready();
}

void EtcdServers::turn_login_on() {
  const std::string login = kLogin;
  const std::string user = login.substr(0, login.find(':'));
  JsonObject permission = keys_with_prefix(options_.login_prefix.value_or(""));
  permission["permType"] = "READWRITE";
  call("auth/user/add", {{"name", "root"}, {"password", kRootPassword}});
  call("auth/user/add", {{"name", user}, {"password", login.substr(user.size() + 1)}});
  for (const std::string& name : {std::string("root"), user}) {
    call("auth/role/add", {{"name", name}});
    call("auth/user/grant", {{"user", name}, {"role", name}});
  }
  call("auth/role/grant", {{"name", user}, {"perm", permission}});
  call("auth/enable", {});
  has_login_ = true;
  wait_until_ready();
}

std::optional<std::string> EtcdServers::get(const std::string& key) const {
  const JsonObject reply = call("kv/range", {{"key", to_etcd(key)}});
  if (!reply.contains("kvs")) return std::nullopt;
  return from_etcd(reply.at("kvs").at(0).as_object().if_contains("value"));
}

std::map<std::string, std::string> EtcdServers::get_all(const std::string& prefix) const {
  const JsonObject reply = call("kv/range", keys_with_prefix(prefix));
  std::map<std::string, std::string> all;
  if (!reply.contains("kvs")) return all;
  for (const boost::json::value& entry : reply.at("kvs").as_array())
    all[from_etcd(&entry.at("key"))] = from_etcd(entry.as_object().if_contains("value"));
  return all;
}

int64_t EtcdServers::put(const std::string& key, const std::string& value) const {
  return revision_in_header(call("kv/put", {{"key", to_etcd(key)}, {"value", to_etcd(value)}}));
}

int64_t EtcdServers::erase(const std::string& key) const {
  return revision_in_header(call("kv/deleterange", {{"key", to_etcd(key)}}));
}

int64_t EtcdServers::revision() const {
  return revision_in_header(call("kv/range", {{"key", to_etcd("any")}}));
}

void EtcdServers::compact(int64_t revision) const {
  call("kv/compaction", {{"revision", std::to_string(revision)}, {"physical", true}});
}

JsonObject EtcdServers::call(const std::string& path, const JsonObject& request) const {
  const auto node = std::ranges::find_if(nodes_, &Node::is_running);
  if (node == nodes_.end()) throw std::runtime_error("no node of etcd is running");
  return call(*node, path, request);
}

JsonObject EtcdServers::call(const Node& node, const std::string& path, const JsonObject& request) const {
  if (!has_login_) return post_to_etcd(node.for_tests, path, request);
  const JsonObject login =
      post_to_etcd(node.for_tests, "auth/authenticate", {{"name", "root"}, {"password", kRootPassword}});
  return post_to_etcd(node.for_tests, path, request,
                      fmt::format("Authorization: {}\r\n", login.at("token").as_string().c_str()));
}

}  // namespace mcring::testing
