#include "coherence/leftovers.h"

namespace mcring {

void Leftovers::mark(Time when) {
  const std::lock_guard lock(mutex_);
  marked_at_ = std::max(marked_at_, when);
}

bool Leftovers::may_exist() const {
  const std::lock_guard lock(mutex_);
  return marked_at() >= emptied_at_;
}

void Leftovers::on_emptied(Time when) {
  const std::lock_guard lock(mutex_);
  emptied_at_ = std::max(emptied_at_, when);
  lift_if([when](const Fence& fence) { return fence.stored_by_ < when; });
}

void Leftovers::drop_unused_fences() {
  const std::lock_guard lock(mutex_);
  std::erase_if(fences_, [](const std::shared_ptr<Fence>& fence) { return fence.use_count() == 1; });
  has_fences_ = !fences_.empty();
}

void Leftovers::raise(std::shared_ptr<Fence> fence) {
  drop_unused_fences();
  std::unique_lock lock(mutex_);
  fence->stored_by_ = marked_at();
  fences_.push_back(std::move(fence));
  has_fences_ = true;
  lock.unlock();
  question();
}

bool Leftovers::has_unnoted_fences() const {
  const std::lock_guard lock(mutex_);
  return std::ranges::count(fences_, Fence::kUnnoted, &Fence::cas) > 0;
}

Time Leftovers::oldest_fenced() const {
  const std::lock_guard lock(mutex_);
  return fences_.empty() ? Time::max() : fences_.front()->stored_by_;
}

void Leftovers::question() {
  if (!has_fences_) return;
  const std::lock_guard lock(mutex_);
  ++epoch_;
  is_questioned_ = true;
  on_questioned_();
}

void Leftovers::conclude_check(uint64_t epoch, uint64_t cas) {
  const std::lock_guard lock(mutex_);
  if (epoch != epoch_) return;
  is_questioned_ = false;
  if (cas == 0) return;
  // Only a restart makes the values begin again.
  lift_if([cas](const Fence& fence) { return fence.cas() != Fence::kUnnoted && cas <= fence.cas(); });
  for (const std::shared_ptr<Fence>& fence : fences_) fence->cas_ = std::min(fence->cas(), cas);
}

void Leftovers::lift_if(const std::function<bool(const Fence&)>& is_void) {
  for (const std::shared_ptr<Fence>& fence : fences_) {
    if (is_void(*fence)) fence->cas_ = Fence::kLifted;
  }
  std::erase_if(fences_, [](const std::shared_ptr<Fence>& fence) { return fence->is_lifted(); });
  has_fences_ = !fences_.empty();
}

}  // namespace mcring
