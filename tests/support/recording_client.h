#pragma once

#include <deque>
#include <optional>
#include <random>

#include "support/history.h"

namespace mcring::testing {

// Makes up pipelines of text and meta commands, or of binary ones, and records what comes of each. It has no
// socket, so it serves real and simulated runs alike. A reply that is missing, surplus or not the command's
// throws.
class RecordingClient {
 public:
  struct Habits {
    std::string key_prefix = "k";
    size_t keys = 20;
    size_t longest_pipeline = 8;
    size_t large_value = 0;  // one store in ten is padded to about this size
    bool binary = false;
    uint32_t proxy = 0;  // for Operation::proxy
    std::string key_suffix;
    bool only_reads = false;  // in text and meta
  };

  RecordingClient(uint32_t number, uint64_t seed, Habits habits)
      : number_(number), random_(seed), habits_(std::move(habits)) {}

  std::string next_pipeline(int64_t now);
  void receive(std::string_view bytes, int64_t now);
  // The connection has been lost, so what is unanswered has failed.
  void give_up(int64_t now);
  bool is_waiting() const { return !expected_.empty(); }
  const std::vector<Operation>& history() const { return history_; }

 private:
  enum class Shape { values, meta, line, frame, quiet_frame, end_of_pipeline };
  struct Expected {
    Shape shape;
    size_t first = 0;  // the command's operations in history_
    size_t end = 0;
    std::string_view done;  // the replies, each between spaces
    std::string_view declined;
    size_t begun = first;  // `first` advances with each hit
  };

  size_t pick(size_t count) { return random_() % count; }
  Operation& begin(Operation::Kind kind, int64_t now);
  std::string next_read(int64_t now);
  std::string next_write(int64_t now);
  // Each returns how many bytes it used, or 0 if it needs more.
  size_t take_reply(std::string_view bytes, int64_t now);
  size_t take_value(std::string_view bytes, std::string_view line, size_t length, int64_t now);
  void conclude(Operation::Outcome outcome, int64_t now);
  std::string value_for(const Operation& op);
  std::string next_frame(int64_t now);
  size_t take_frame(std::string_view bytes, int64_t now);

  uint32_t number_;
  std::mt19937_64 random_;
  Habits habits_;
  std::vector<Operation> history_;
  std::deque<Expected> expected_;
  std::string unread_;
};

}  // namespace mcring::testing
