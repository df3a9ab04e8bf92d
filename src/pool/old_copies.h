#pragma once

#include "pool/pool_view.h"

// Keeps commands from meeting an old copy of their key, on a stand-in or on a server that the key has
// returned to. Such a copy is removed before the command runs, which then means what it always means.
namespace mcring {

// About what the coroutine frames of these steps take.
constexpr size_t kOldCopyBytes = 3 * memory::kKiB;

// Removes the key's item unless its CAS value shows it to be current. The removal depends on that value, so
// it cannot hit an item that another worker has stored meanwhile.
Task<Failure> remove_old_copy(const PoolView& pool, Backend& backend, std::string_view key,
                              std::function<bool(uint64_t cas)> is_current);

// Whether the command stores a new item whatever was there, and so cannot meet an old copy.
constexpr bool replaces_item(const protocol::Request& request) {
  return request.effect == Effect::overwrite && request.spec().has_block;
}

// Whether calls for the target have to wait until its fence has been checked.
bool awaits_fence_check(const PoolView& pool, const Target& target);
// Carries out any call for a target with a fence.
void send_past_fence(const PoolView& pool, Call& call, const Target& target);

// A `get` or `gets` needs no more steps than it ever does, since `gets` shows the item's CAS value.
class FencedGet {
 public:
  static bool suits(const protocol::Request& request) {
    return request.command == Command::get || request.command == Command::gets;
  }

  bool is_under_way() const { return fence_ != Fence::kLifted; }
  // Call before the call is sent.
  void begin(Call& call, const Fence& fence);
  // Makes the answer a miss if the item is old, and otherwise what the client asked for.
  void end(Call& call, const PoolView& pool);

 private:
  uint64_t fence_ = Fence::kLifted;
  Command command_ = Command::get;
};

}  // namespace mcring
