#include "support/running_proxy.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gtest/gtest.h>

#include <csignal>

#include "config/load.h"
#include "placement/placement.h"

namespace mcring::testing {

std::string without_idle_probes(std::string keys, const std::string& separator) {
  constexpr std::string_view kHealth = "health: {";
  const size_t at = keys.find(kHealth);
  if (at == std::string::npos) return fmt::format("{}{}health: {{idle_probe: 0s}}", keys, separator);
  return keys.insert(at + kHealth.size(), "idle_probe: 0s, ");
}

std::string Layout::yaml() const {
  std::string text;
  for (const std::string& key : top_keys) text += key + "\n";
  text += fmt::format("pools:\n  main:\n    listen: \"{}\"\n", listen.text());
  const std::string keys = fmt::to_string(fmt::join(pool_keys, "\n    "));
  text += fmt::format("    {}\n    servers:\n", has_idle_probes ? keys : without_idle_probes(keys, "\n    "));
  for (const Address& server : servers) text += fmt::format("      - \"{}\"\n", server.text());
  return text;
}

RunningProxy::RunningProxy(const std::string& yaml, Address listen, const std::vector<std::string>& flags,
                           std::vector<std::string> environment)
    : listen_(std::move(listen)),
      file_(file_with(yaml)),
      command_{MCRING_BINARY, "-c", file_},
      environment_(std::move(environment)) {
  command_.insert(command_.end(), flags.begin(), flags.end());
  start();
}

void RunningProxy::start() {
  process_ = std::make_unique<Process>(command_, environment_);
  wait_for_log("is ready");
}

void RunningProxy::stop(int signal) {
  process_->signal(signal);
  EXPECT_EQ(process_->wait(), signal == SIGKILL ? 128 + SIGKILL : 0) << log();
}

RunningProxy::~RunningProxy() {
  process_->signal(SIGTERM);
  try {
    EXPECT_EQ(process_->wait(), 0);
  } catch (const std::exception& error) {
    ADD_FAILURE() << error.what();
  }
  if (::testing::Test::HasFailure() || std::uncaught_exceptions() > 0)
    std::cerr << "The proxy's log:\n" << log();
}

void RunningProxy::wait_for_state(const Address& server, const std::string& state) const {
  Wire wire = connect();
  wait_until(server.text() + " is " + state,
             [&] { return wire.stats("proxy").at("server:" + server.text() + ":state") == state; });
}

void RunningProxy::wait_for_log(const std::string& text, size_t times) const {
  wait_until("the log says " + text, [&] {
    const bool running = process_->is_running();
    if (occurrences(log(), text) >= times) return true;
    if (!running) throw std::runtime_error("the proxy exited: " + log());
    return false;
  });
}

std::string RunningProxy::reload(const std::string& yaml) {
  const size_t start = log().size();
  write_file(file_, yaml);
  process_->signal(SIGHUP);
  std::string news;
  wait_until("the reload ends", [&] {
    news = log().substr(start);
    return occurrences(news, "reloaded ") + occurrences(news, "reload failed") > 0;
  });
  return news;
}

std::vector<std::string> RunningProxy::keys_on(const Address& server, size_t count,
                                               const std::optional<Address>& next) const {
  return testing::keys_on(read_file(file_), server, count, next);
}

std::vector<std::string> keys_on(const std::string& yaml, const Address& server, size_t count,
                                 const std::optional<Address>& next) {
  const config::Pool pool = config::load_text(yaml, "proxy.yaml").config.value().pools.at(0);
  const placement::Placement placement(pool.placement, pool.servers);
  std::vector<std::string> keys;
  for (size_t i = 0; keys.size() < count; ++i) {
    if (i > 1000 * count) throw std::runtime_error("no key goes to " + server.text());
    const std::string key = fmt::format("key{}", i);
    const std::vector<uint32_t> order = placement.preference(key, 2);
    if (pool.servers[order[0]].address == server && (!next || pool.servers[order.at(1)].address == *next))
      keys.push_back(key);
  }
  return keys;
}

size_t occurrences(std::string_view text, std::string_view part) {
  size_t count = 0;
  for (size_t at = text.find(part); at != std::string_view::npos; at = text.find(part, at + part.size()))
    ++count;
  return count;
}

}  // namespace mcring::testing
