#pragma once

#include <new>

#include "protocol/message.h"
#include "routes/route.h"

namespace mcring {

// A client's call, which keeps its place in line until its reply has been written.
struct Slot : RoutedCall, protocol::Envelope {
  enum class State : uint8_t { parked, sent, answered };

  State state = State::parked;
  bool again = false;  // It has been sent before, so later calls may have passed it.

  uint32_t dropped_bytes = 0;  // the size of a reply that there was no room for
  uint32_t counted_bytes = 0;  // its part of SlotQueue::bytes()
  uint32_t block_bytes = 0;
  uint32_t batch = 0;  // the same for requests that arrived in one read
  Time received_at;
  Slot* behind = nullptr;
  Slot* earlier_alike = nullptr;  // These three belong to SlotQueue::index().
  Slot* later_alike = nullptr;
  uint32_t bucket = 0;

  size_t bytes() const { return block_bytes + value.capacity() + reply.capacity(); }
  bool changes() const {
    return request.effect != protocol::Effect::none || request.command == protocol::Command::flush_all;
  }
  // Whether the call has to stay behind earlier reads of its key too. Of two meta reads, the first may take
  // the win token.
  bool is_ordered() const { return changes() || request.command == protocol::Command::mg; }
  bool only_reads() const { return request.effect == protocol::Effect::none || request.repeatable; }
  // Whether a client could tell in which order the two calls ran.
  bool touches(const Slot& other) const {
    return client_key() == other.client_key() || other.request.command == protocol::Command::flush_all;
  }
};

// A client's slots in the order of its requests. Each is one block of memory, with its key and options after
// it.
class SlotQueue : boost::noncopyable {
 public:
  explicit SlotQueue(memory::Allocator& allocator) : allocator_(allocator) {}
  ~SlotQueue() {
    while (!empty()) pop();
  }

  bool empty() const { return first_ == nullptr; }
  size_t size() const { return size_; }
  Slot* first() const { return first_; }
  size_t bytes() const { return bytes_; }

  Slot& push(const protocol::Message& message, memory::Buffer& value) {
    const protocol::Request& request = message.request;
    const std::span<char> block = allocator_.take(sizeof(Slot) + request.key.size() + request.options.size());
    Slot* slot = new (block.data()) Slot;
    slot->request = request;
    char* key = block.data() + sizeof(Slot);
    char* options = std::copy(request.key.begin(), request.key.end(), key);
    slot->request.key = {key, options};
    slot->request.options = {options, std::copy(request.options.begin(), request.options.end(), options)};
    slot->value = std::move(value);
    static_cast<protocol::Envelope&>(*slot) = message;
    slot->block_bytes = static_cast<uint32_t>(block.size());

    (empty() ? first_ : last_->behind) = slot;
    last_ = slot;
    if (unindexed_ == nullptr) unindexed_ = slot;
    if (request.command == protocol::Command::flush_all) ++flushes_;
    ++size_;
    recount(*slot);
    return *slot;
  }

  void pop() {
    Slot* slot = std::exchange(first_, first_->behind);
    const size_t block_bytes = slot->block_bytes;
    if (slot == unindexed_) {
      unindexed_ = first_;
    } else {
      (slot->later_alike != nullptr ? slot->later_alike->earlier_alike : latest_alike_[slot->bucket]) =
          nullptr;
    }
    if (empty() && !latest_alike_.empty()) free_index();
    if (slot->request.command == protocol::Command::flush_all) --flushes_;
    --size_;
    bytes_ -= slot->counted_bytes;
    slot->~Slot();
    allocator_.give_back({reinterpret_cast<char*>(slot), block_bytes});
  }

  // before() and after() step through the other slots that may touch this one, nearest first, and perhaps
  // through a few that do not. A flush_all touches every key, but only after() includes it.
  Slot* before(const Slot& slot) {
    if (&slot == first_) return nullptr;
    index();
    return slot.earlier_alike;
  }
  Slot* after(const Slot& slot) {
    if (flushes_ > 0 || slot.behind == nullptr) return slot.behind;
    index();
    return slot.later_alike;
  }

  // Call after a slot's buffers have changed. `more` counts a buffer that it is about to be given.
  void recount(Slot& slot, size_t more = 0) {
    bytes_ -= slot.counted_bytes;
    slot.counted_bytes = static_cast<uint32_t>(slot.bytes() + more);
    bytes_ += slot.counted_bytes;
  }

 private:
  static constexpr size_t kBuckets = 512;

  // Chains the slots whose keys have one hash, so that a long pipeline is not searched for each of its calls.
  // Most clients never need it.
  void index() {
    if (latest_alike_.empty()) {
      latest_alike_ = {reinterpret_cast<Slot**>(allocator_.take(kBuckets * sizeof(void*)).data()), kBuckets};
      std::ranges::fill(latest_alike_, nullptr);
    }
    for (; unindexed_ != nullptr; unindexed_ = unindexed_->behind) {
      unindexed_->bucket = std::hash<std::string_view>()(unindexed_->client_key()) % kBuckets;
      unindexed_->earlier_alike = std::exchange(latest_alike_[unindexed_->bucket], unindexed_);
      if (unindexed_->earlier_alike != nullptr) unindexed_->earlier_alike->later_alike = unindexed_;
    }
  }
  void free_index() {
    allocator_.give_back({reinterpret_cast<char*>(latest_alike_.data()), latest_alike_.size_bytes()});
    latest_alike_ = {};
  }

  memory::Allocator& allocator_;
  Slot* first_ = nullptr;
  Slot* last_ = nullptr;
  Slot* unindexed_ = nullptr;  // the first slot that index() has yet to chain
  std::span<Slot*> latest_alike_;
  size_t flushes_ = 0;
  size_t size_ = 0;
  size_t bytes_ = 0;
};

}  // namespace mcring
