#pragma once

#include "backend/internal_call.h"

namespace mcring {

// When several proxies rebalance one pool, only one needs to list each server's keys and move them. They
// share that work out through an item on the server. The lease only avoids duplicate work: two scans at once
// are safe.
class ScanLease {
 public:
  enum class Answer {
    granted,
    busy,  // Another proxy has it, so ask again later.
    done,  // Another proxy with the same ring has just scanned the server.
    failed,
  };

  // `fingerprint` stands for the ring. Proxies with equal fingerprints place keys alike.
  ScanLease(std::shared_ptr<Backend> backend, uint64_t fingerprint)
      : backend_(std::move(backend)), done_(fmt::format("done {:016x}", fingerprint)) {}

  // The answer is never `done` unless `trusts_others`.
  Task<Answer> ask_for(bool trusts_others = true);
  // Renews the lease if that is due. Call it often, or the lease lapses.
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
