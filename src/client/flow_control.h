#pragma once

#include "memory/budget.h"

namespace mcring {

// Limits how much one client may have under way. A shared server connection can never pause for a slow
// client, so the proxy stops reading from a client whose replies are unread or whose servers are behind.
class FlowControl {
 public:
  static constexpr size_t kMaxCalls = 512;
  static constexpr size_t kMaxBytes = 2 * memory::kMiB;

  // Whether to take another request. `held` is the memory that the client's calls and unread replies take
  // now.
  bool is_open(size_t calls, size_t held, const memory::Budget& budget) const {
    if (held + unanswered_reads_ * usual_reply_ >= kMaxBytes) return false;
    if (budget.has_room(memory::Priority::prefetch)) return calls < kMaxCalls;
    return held < memory::kSmall && calls < (budget.has_room(memory::Priority::small) ? 16 : 1);
  }

  size_t unanswered_reads() const { return unanswered_reads_; }
  void on_read_sent() { ++unanswered_reads_; }
  void on_read_ended() { --unanswered_reads_; }
  void observe(size_t reply_bytes) { usual_reply_ = (7 * usual_reply_ + reply_bytes) / 8; }

 private:
  size_t unanswered_reads_ = 0;
  // So a new client gets 64 keys at once, until its values prove small.
  size_t usual_reply_ = 32 * memory::kKiB;
};

}  // namespace mcring
