#pragma once

#include <atomic>

#include "protocol/commands.h"
#include "runtime/scheduler.h"

namespace mcring {

// Learns which commands a server lacks. twemproxy passes on its servers' answer to `version`, and then closes
// the connection on `gat`, `stats`, `flush_all` and the meta commands. Thread-safe.
//
// Sets of commands are as by protocol::bit_of().
class LackedCommands {
 public:
  void on_answered(uint32_t commands) { answered_ |= commands; }
  // The server has closed a connection on which `commands` were unanswered. True if one of them may be why.
  bool on_closed(uint32_t commands, Time now) {
    const uint32_t suspects = commands & protocol::kOptionalCommands & ~answered_;
    // One close may be chance. After the second, the command is not sent for a while.
    const uint32_t repeated = suspected_.fetch_or(suspects) & suspects;
    if (repeated != 0) until_ = now + kMemory;
    lacked_ |= repeated;
    return suspects != 0;
  }
  bool contains(protocol::Command command, Time now) const {
    return (lacked_ & ~answered_ & bit_of(command)) != 0 && now < until_.load();
  }

 private:
  static constexpr Duration kMemory = 1min;

  std::atomic<uint32_t> answered_ = 0;
  std::atomic<uint32_t> suspected_ = 0;
  std::atomic<uint32_t> lacked_ = 0;
  std::atomic<Time> until_ = Time();
};

}  // namespace mcring
