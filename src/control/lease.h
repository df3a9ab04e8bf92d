#pragma once

#include "backend/internal_call.h"

namespace mcring {

// The right to walk one server, which proxies share out through an item on it. It saves work, and guards
// nothing: two walks at once are safe.
class Lease {
 public:
  enum class Answer {
    granted,
    busy,  // ask again
    done,  // the proxy that was waited for has walked the server, by the same ring
    failed,
  };

  Lease(std::shared_ptr<Backend> backend, uint64_t fingerprint)
      : backend_(std::move(backend)), done_(fmt::format("done {:016x}", fingerprint)) {}

  Task<Answer> ask_for();
  // Call it often. A lease that is not kept lapses.
  Task<> keep();
  Task<> give_back(bool has_scanned);

 private:
  Call command(protocol::Command command, std::string_view value = {}, uint64_t cas = 0) const;

  std::shared_ptr<Backend> backend_;
  std::string done_;
  bool has_waited_ = false;
  Time kept_at_;
};

}  // namespace mcring
