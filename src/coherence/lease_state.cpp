#include "coherence/lease_state.h"

#include <utility>

namespace mcring {

Time LeaseState::first_denial(Time now) {
  Time first = Time::max();
  return first_denial_.compare_exchange_strong(first, now) ? now : first;
}

void LeaseState::extend(Time until) {
  until_ = until;
  first_denial_ = Time::max();
}

void LeaseState::serve_alone_until(Time until) {
  alone_until_ = until;
  if (until != Time::min()) first_denial_ = Time::max();
}

void LeaseState::end() {
  alone_until_ = Time::min();
  until_ = Time::min();
}

void LeaseState::note(std::string_view key, size_t most_bytes) {
  constexpr size_t kBytesPerNode = 80;
  const std::lock_guard lock(mutex_);
  if (notes_.keys.contains(key)) return;
  bytes_ += kBytesPerNode + key.size();
  notes_.is_complete &= bytes_ <= most_bytes;
  if (notes_.is_complete) notes_.keys.emplace(key);
}

LeaseState::Notes LeaseState::take_notes() {
  const std::lock_guard lock(mutex_);
  bytes_ = 0;
  return std::exchange(notes_, {});
}

}  // namespace mcring
