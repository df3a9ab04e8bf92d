#include "routing/guard.h"

#include <algorithm>

namespace mcring::routing {

Hold* Hold::Shard::first_for(std::string_view key) {
  for (Hold& hold : holds) {
    if (hold.key_ == key) return &hold;
  }
  return nullptr;
}

Hold::Hold(Guard& guard, Loop& loop, std::string_view key)
    : Waiter(loop), shard_(guard.shard_of(key)), loop_(loop), key_(key), generation_(guard.generation_) {
  const std::lock_guard lock(shard_.mutex);
  granted_ = shard_.first_for(key) == nullptr;
  if (!granted_) self_ = std::make_shared<Hold*>(this);
  shard_.holds.push_back(*this);
  ++shard_.count;
}

Hold::Hold(Guard& guard, Loop& loop, std::string_view key, const Server& server)
    : Waiter(loop),
      shard_(guard.shard_of(key)),
      loop_(loop),
      key_(key),
      generation_(guard.generation_),
      behind_{&server} {
  const std::lock_guard lock(shard_.mutex);
  Hold* holder = shard_.first_for(key);
  granted_ = holder == nullptr;
  shard_.holds.insert(granted_ ? shard_.holds.end() : std::next(shard_.holds.iterator_to(*holder)), *this);
  ++shard_.count;
}

Hold::~Hold() {
  const std::lock_guard lock(shard_.mutex);
  link_.unlink();
  ++shard_.ended;
  --shard_.count;
  if (Hold* next = granted_ ? shard_.first_for(key_) : nullptr) next->grant(loop_);
}

Task<bool> Hold::within(Duration patience) {
  for (const Time deadline = loop_.running_time() + patience; !granted_ && loop_.running_time() < deadline;) {
    wake_at(deadline + loop_.paused());
    Hold& turn = *this;
    co_await turn;
  }
  co_return granted_;
}

void Hold::grant(const Loop& from) {
  granted_ = true;
  if (&from == &loop_) return wake();
  if (!self_) return;  // nobody awaits it
  loop_.post([weak = std::weak_ptr(self_)] {
    if (const std::shared_ptr<Hold*> self = weak.lock()) (*self)->wake();
  });
}

void Hold::leave_behind(std::vector<const Server*> servers) {
  const std::lock_guard lock(shard_.mutex);
  behind_ = std::move(servers);
}

bool Guard::is_held(std::string_view key) {
  Hold::Shard& shard = shard_of(key);
  if (shard.count == 0) return false;
  const std::lock_guard lock(shard.mutex);
  return shard.first_for(key) != nullptr;
}

bool Guard::has_holds_before(uint64_t generation) {
  return std::ranges::any_of(shards_, [generation](Hold::Shard& shard) {
    if (shard.count == 0) return false;
    const std::lock_guard lock(shard.mutex);
    return std::any_of(shard.holds.begin(), shard.holds.end(),
                       [generation](const Hold& hold) { return hold.generation_ < generation; });
  });
}

bool Guard::is_behind(std::string_view key, const Server& server) {
  Hold::Shard& shard = shard_of(key);
  if (shard.count == 0) return false;
  const std::lock_guard lock(shard.mutex);
  bool is_holder = true;
  for (const Hold& hold : shard.holds) {
    if (hold.key_ != key) continue;
    if (std::ranges::count(hold.behind_, &server) > 0) return true;
    if (!std::exchange(is_holder, false) && hold.behind_.empty()) break;  // the rest are only waiting
  }
  return false;
}

}  // namespace mcring::routing
