#include "mcrouter/pools.h"

#include <fmt/format.h>

#include "config/addresses.h"
#include "config/values.h"

namespace mcring::mcrouter {
namespace {

constexpr size_t kMostAncestors = 16;
constexpr size_t kLongestName = 200;  // leaves room for a suffix
constexpr double kDayInMs = 86'400'000;
constexpr int64_t kTimeoutForNone = 5000;

void require_ascii(std::string_view protocol, const Value& at) {
  if (protocol == "ascii") return;
  at.refuse(fmt::format(
      "memcached does not speak {}, and nor does mcring; list the memcached servers themselves, with ascii",
      config::in_quotes(protocol)));
}

bool is_tls(std::string_view security, const Value& at) {
  if (security == "plain") return false;
  if (security == "ssl" || security == "tls" || security == "fizz" || security == "ktls12") return true;
  at.refuse(fmt::format("mcring has no security {}; use plain, or ssl for TLS throughout",
                        config::in_quotes(security)));
}

std::string_view take_field(std::string_view& text) {
  const size_t end = text.find(':', text.starts_with('[') ? text.find(']') : 0);
  const std::string_view field = text.substr(0, end);
  text.remove_prefix(std::min(field.size() + 1, text.size()));
  return field;
}

// host:port[:protocol[:security[:compression]]], or unix:/path and the same endings.
void read_server(const Value& line, Server& server) {
  if (!line.is_text())
    line.refuse(
        "this is a route, and a pool of mcring has only servers; write host:port, and use replicas or a "
        "gutter for the whole pool");
  std::string_view rest = line.text();
  const std::string_view host = take_field(rest);
  const std::string_view port = take_field(rest);
  if (port.empty())
    line.refuse(fmt::format("{} has no port; write host:port", config::in_quotes(line.text())));
  try {
    const bool is_path = host == "unix" && port.find('/') != std::string_view::npos;
    server.address = is_path ? config::read_member(port, config::Format::native).address
                             : config::read_plain_address(fmt::format("{}:{}", host, port));
    if (is_path && server.address.host != port)
      line.refuse("mcring cannot list a path with a space; link to the socket from another");
  } catch (const config::BadValue& bad) {
    line.refuse(bad.message);
  }
  if (!rest.empty()) require_ascii(take_field(rest), line);
  if (!rest.empty()) server.access.uses_tls = is_tls(take_field(rest), line);
  if (!rest.empty() && rest != "notcompressed")
    line.refuse(fmt::format("mcring does not compress, so it has no {}; write notcompressed",
                            config::in_quotes(rest)));
}

}  // namespace

Pools::Pools(const std::optional<Value>& pools, const Flags& flags, Findings& findings)
    : flags_(flags), findings_(findings) {
  if (!pools) return;
  for (auto& [name, pool] : pools->members()) definitions_.emplace(name, std::move(pool));
}

std::string Pools::declare(const Value& pool) {
  if (pool.is_text()) return pool.text();
  std::string name = pool.at("name").text();
  const bool is_first = definitions_.emplace(name, pool).second;
  if (!is_first && pool.find("servers"))
    findings_.leave_out(pool.origin(), fmt::format("Pool {} is already defined, and that definition counts.",
                                                   config::in_quotes(name)));
  return name;
}

const Value& Pools::definition_of(const std::string& name, const Value& user) const {
  if (const auto found = definitions_.find(name); found != definitions_.end()) return found->second;
  user.refuse(fmt::format("there is no pool {}; add it to \"pools\"", config::in_quotes(name)));
}

const ServerPool& Pools::get(const std::string& name, const Value& user) {
  const auto found = read_.find(name);
  if (found != read_.end()) return found->second;
  return read_.emplace(name, read(name, definition_of(name, user))).first->second;
}

std::optional<Value> Pools::setting(const Value& pool, std::string_view name) const {
  std::optional<Value> nearest;
  const Value* heir = &pool;
  // The walk goes on to the end, so that a setting that is overridden counts as read.
  for (size_t ancestors = 0; ancestors < kMostAncestors; ++ancestors) {
    heir->mark_as_used();
    if (std::optional<Value> own = heir->find(name); !nearest) nearest = std::move(own);
    const std::optional<Value> parent = heir->find("inherit");
    if (!parent) return nearest;
    heir = &definition_of(parent->text(), *parent);
  }
  pool.refuse(fmt::format("this pool inherits from itself, or through over {} others; write its members out",
                          kMostAncestors));
}

int64_t Pools::timeout_of(const Value& pool) const {
  int64_t timeout = flags_.server_timeout.count();
  if (const auto own = setting(pool, "server_timeout"))
    timeout = static_cast<int64_t>(own->number(0, kDayInMs));
  const std::optional<Value> region = setting(pool, "region");
  const std::optional<Value> cluster = setting(pool, "cluster");
  if (region && cluster) {
    const std::string home = flags_.default_prefix();
    const std::string region_prefix = fmt::format("/{}/", region->text());
    config::Duration distant{0};
    if (!home.starts_with(region_prefix)) {
      distant = flags_.cross_region_timeout;
    } else if (home != region_prefix + cluster->text() + "/") {
      distant = flags_.cross_cluster_timeout;
    }
    if (distant.count() > 0) timeout = distant.count();
  }
  if (const auto connect = setting(pool, "connect_timeout"))
    findings_.note(connect->origin(), "There is no connect_timeout: timeout covers connecting too.");
  if (timeout == 0) findings_.note(pool.origin(), "Every wait has a deadline, so a timeout of 0 becomes 5s.");
  return timeout == 0 ? kTimeoutForNone : timeout;
}

ServerPool Pools::read(const std::string& name, const Value& pool) const {
  Access access{.timeout_ms = timeout_of(pool)};
  if (const auto protocol = setting(pool, "protocol")) require_ascii(protocol->text(), *protocol);
  if (const auto ssl = setting(pool, "use_ssl")) access.uses_tls = ssl->boolean();
  if (const auto security = setting(pool, "security_mech"))
    access.uses_tls = is_tls(security->text(), *security);
  if (const auto keep = setting(pool, "keep_routing_prefix")) access.keeps_routing_prefix = keep->boolean();
  const std::optional<Value> port_override = setting(pool, "port_override");
  const auto port = static_cast<uint16_t>(port_override ? port_override->number(0, 65535) : 0);

  const std::optional<Value> servers = setting(pool, "servers");
  if (!servers) pool.refuse("the pool has no \"servers\"; add a list of host:port");
  ServerPool result{name, {}, setting(pool, "weights")};
  for (const Value& line : servers->items()) {
    Server& server = result.servers.emplace_back();
    server.access = access;
    server.pool = name.substr(0, kLongestName);
    server.origin = line.origin();
    read_server(line, server);
    if (port != 0 && !server.address.is_unix()) server.address.port = port;
    if (result.servers.size() > placement::kMaxServers)
      line.refuse(fmt::format("a pool can have {} servers; split it by prefix", placement::kMaxServers));
  }
  return result;
}

void Pools::report_unused() const {
  for (const auto& [name, pool] : definitions_) {
    if (!pool.is_used())
      findings_.leave_out(pool.origin(),
                          fmt::format("No route uses pool {}, so it is left out.", config::in_quotes(name)));
  }
}

}  // namespace mcring::mcrouter
