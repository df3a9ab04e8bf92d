#pragma once

#include <string>
#include <vector>

#include "runtime/scheduler.h"

namespace mcring {

// A pool's present or latest rebalance.
struct RebalanceProgress {
  enum class State { idle, running, done, failed, stopped };
  static constexpr std::string_view kStateNames[] = {"idle", "running", "done", "failed", "stopped"};

  State state = State::idle;

  bool dry_run = false;
  Time started;
  Time ended;
  size_t sources = 0;
  size_t sources_listed = 0;  // Until all are listed, more keys may be found.
  size_t sources_done = 0;
  uint64_t keys_found = 0;
  uint64_t keys_done = 0;
  uint64_t keys_moved = 0;
  uint64_t bytes_moved = 0;
  uint64_t keys_deleted = 0;  // leftovers, which were not copied
  std::vector<std::string> notes;
};

}  // namespace mcring
