#pragma once

#include <fmt/format.h>
#include <gmock/gmock.h>

#include <csignal>

#include "support/running_proxy.h"
#include "support/servers.h"

namespace mcring::testing {

using namespace std::string_literals;
using ::testing::AnyOf;
using ::testing::HasSubstr;
using ::testing::Not;
using ::testing::StartsWith;

// For tests in which no server is meant to time out, however busy the machine is.
inline const std::string kPatient = "timeout: 20s";
// For tests that wait for a timeout, or for a server to return.
inline const std::string kHasty = "timeout: 400ms";
inline const std::string kQuickProbes = "health: {eject_after: 1, probe_interval: 20ms}";

// Three real servers, and a proxy with two workers once start() is called.
class ThreeServers : public ::testing::Test {
 protected:
  RunningProxy& start(std::vector<std::string> pool_keys = {kPatient}) {
    layout_.pool_keys = std::move(pool_keys);
    return proxy_.emplace(layout_);
  }

  // Keeps asking for one of the server's keys until the proxy has given up on it.
  void notice_failure_of(const Address& server) {
    Wire client = proxy_->connect();
    const std::string key = proxy_->keys_on(server, 500).back();
    wait_until("it is ejected", [&] {
      client.sends("gets " + key + "\r\n").line();
      return client.stats("proxy").at("server:" + server.text() + ":state") != "up";
    });
  }
  void freeze_until_ejected(const Memcached& server) {
    server.freeze();
    notice_failure_of(server.address());
  }
  void thaw_until_back(const Memcached& server) {
    server.thaw();
    proxy_->wait_for_state(server.address(), "up");
  }

  Memcached a_;
  Memcached b_;
  Memcached c_;
  Layout layout_{{a_.address(), b_.address(), c_.address()}};
  std::optional<RunningProxy> proxy_;
};

}  // namespace mcring::testing
