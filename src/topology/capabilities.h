#pragma once

#include <atomic>

#include "config/config.h"
#include "protocol/commands.h"
#include "protocol/release.h"
#include "runtime/scheduler.h"
#include "runtime/synchronized.h"

namespace mcring {

// What one server can do, from the release that it names, the pool's settings, and how it has behaved.
// Thread-safe.
class Capabilities {
 public:
  // `title` names the server in the log.
  explicit Capabilities(const Synchronized<std::string>& title) : title_(title) {}

  void configure(const config::Pool& pool, std::optional<bool> server_meta);
  // Takes an answer to `version`, and returns the features of the process that gave it.
  protocol::Features on_version(std::string_view line);
  // Until the server has answered `version`, these are the features of protocol::kOwnRelease.
  protocol::Features features() const { return features_; }
  bool has(protocol::Feature feature) const { return features().has(feature); }

  // twemproxy passes on its servers' answer to `version`, and then closes the connection on `gat`, `stats`,
  // `flush_all` and the meta commands. So a command is taken to be lacking if the server has never answered
  // it and has twice closed on it. Sets of commands are made with protocol::bit_of().
  bool lacks(protocol::Command command, Time now) const {
    return (lacked_ & ~answered_ & bit_of(command)) != 0 && now < lacked_until_.load();
  }
  void on_answered(uint32_t commands) { answered_ |= commands; }
  // The server has closed a connection on which `commands` were unanswered. True if one of them may be why.
  bool on_closed(uint32_t commands, Time now);

  // Whether the server has ever run out of memory for one reply and thrown away others with it.
  bool drops_replies() const { return drops_replies_; }
  void on_replies_dropped();

 private:
  void update_features();

  const Synchronized<std::string>& title_;
  std::atomic<protocol::Features> features_ = protocol::Features(protocol::kOwnRelease);
  std::atomic<bool> drops_replies_ = false;
  std::atomic<uint32_t> answered_ = 0;
  std::atomic<uint32_t> suspected_ = 0;
  std::atomic<uint32_t> lacked_ = 0;
  std::atomic<Time> lacked_until_ = Time();

  std::mutex mutex_;  // guards the rest
  std::optional<bool> server_meta_;
  std::vector<std::string_view> copying_settings_;  // the pool's config keys that need Feature::copying
  std::optional<std::string> version_line_;
  std::vector<std::string> shortcomings_;  // as last logged
};

}  // namespace mcring
