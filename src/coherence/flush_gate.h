#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <cstddef>

namespace mcring {

// Keeps flush_all apart from work that copies items, since a copy that lands after the flush would bring an
// item back. Thread-safe.
class FlushGate {
 public:
  // Make one before copying. If is_clear(), flushes wait for as long as it lives. If not, a flush is under
  // way and the copy must not be made.
  class Work : boost::noncopyable {
   public:
    explicit Work(FlushGate& gate) : gate_(gate) {
      ++gate_.works_;
      is_clear_ = gate_.flushes_ == 0;
      if (!is_clear_) --gate_.works_;
    }
    ~Work() {
      if (is_clear_) --gate_.works_;
    }
    bool is_clear() const { return is_clear_; }

   private:
    FlushGate& gate_;
    bool is_clear_;
  };

  // Make one before flushing, and wait until is_clear(). No new Work is clear while it lives.
  class Flush : boost::noncopyable {
   public:
    explicit Flush(FlushGate& gate) : gate_(gate) { ++gate_.flushes_; }
    ~Flush() { --gate_.flushes_; }
    bool is_clear() const { return gate_.works_ == 0; }

   private:
    FlushGate& gate_;
  };

 private:
  std::atomic<size_t> works_ = 0;
  std::atomic<size_t> flushes_ = 0;
};

}  // namespace mcring
