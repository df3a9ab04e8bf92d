#pragma once

#include <atomic>
#include <cstddef>

namespace mcring {

// Keeps flush_all apart from work that could put an older item back after it.
class FlushGate {
 public:
  // Work must give way unless it is clear. If it is, flushes wait for as long as this lives.
  class Work {
   public:
    explicit Work(FlushGate& gate) : gate_(gate) {
      ++gate_.works_;
      is_clear_ = gate_.flushes_ == 0;
      if (!is_clear_) --gate_.works_;
    }
    Work(const Work&) = delete;
    Work& operator=(const Work&) = delete;
    ~Work() {
      if (is_clear_) --gate_.works_;
    }
    bool is_clear() const { return is_clear_; }

   private:
    FlushGate& gate_;
    bool is_clear_;
  };

  // A flush waits until it is clear.
  class Flush {
   public:
    explicit Flush(FlushGate& gate) : gate_(gate) { ++gate_.flushes_; }
    Flush(const Flush&) = delete;
    Flush& operator=(const Flush&) = delete;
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
