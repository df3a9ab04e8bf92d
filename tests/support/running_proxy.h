#pragma once

#include <memory>

#include "support/process.h"
#include "support/wire.h"

namespace mcring::testing {

// A file with one pool called main.
struct Layout {
  std::vector<Address> servers;
  std::vector<std::string> pool_keys;
  std::vector<std::string> top_keys = {"threads: 2"};
  Address listen = free_address();
  // Off, so that a server gets only the connections that the test causes, however long the test takes.
  bool has_idle_probes = false;

  std::string yaml() const;
};

// Adds the key to a pool's keys, which may have a `health` in braces. `separator` goes between two keys.
std::string without_idle_probes(std::string keys, const std::string& separator);

// The real binary. When this goes, the proxy must still be running and must stop cleanly, which is also how a
// sanitizer's report fails the test.
class RunningProxy {
 public:
  explicit RunningProxy(const Layout& layout, const std::vector<std::string>& environment = {})
      : RunningProxy(layout.yaml(), layout.listen, {}, environment) {}
  RunningProxy(const std::string& yaml, Address listen, const std::vector<std::string>& flags = {},
               std::vector<std::string> environment = {});
  RunningProxy(const RunningProxy&) = delete;
  RunningProxy& operator=(const RunningProxy&) = delete;
  ~RunningProxy();

  // Ends the process with SIGTERM or SIGKILL.
  void stop(int signal);
  // Starts a new process, with a new log.
  void start();
  void restart(int signal) {
    stop(signal);
    start();
  }

  const Address& address() const { return listen_; }
  const std::string& file() const { return file_; }
  Process& process() { return *process_; }
  Wire connect() const { return Wire(listen_); }

  // From `stats proxy`.
  uint64_t stat(const std::string& name) const { return std::stoull(connect().stats("proxy").at(name)); }
  uint64_t stat(const Address& server, const std::string& name) const {
    return stat("server:" + server.text() + ":" + name);
  }
  void wait_for_state(const Address& server, const std::string& state) const;

  std::string log() const { return process_->errors(); }
  void wait_for_log(const std::string& text, size_t times = 1) const;
  // Returns what the reload logged, whether or not it succeeded.
  std::string reload(const std::string& yaml);

  // Keys that the present file places on `server`, and whose stand-in is `next` if that is given.
  std::vector<std::string> keys_on(const Address& server, size_t count,
                                   const std::optional<Address>& next = {}) const;
  std::string key_on(const Address& server, const std::optional<Address>& next = {}) const {
    return keys_on(server, 1, next)[0];
  }

 private:
  Address listen_;
  std::string file_;
  std::vector<std::string> command_;
  std::vector<std::string> environment_;
  std::unique_ptr<Process> process_;
};

std::vector<std::string> keys_on(const std::string& yaml, const Address& server, size_t count,
                                 const std::optional<Address>& next = {});
size_t occurrences(std::string_view text, std::string_view part);

}  // namespace mcring::testing
