#pragma once

#include <fmt/format.h>

#include "backend/call_group.h"
#include "protocol/item.h"
#include "protocol/stats.h"

namespace mcring {

constexpr std::string_view kInternalPrefix = "mcring:";

// A key for the proxy's own use that no other proxy has.
inline std::string internal_key(std::string_view purpose) {
  return fmt::format("{}{}:{:08x}", kInternalPrefix, purpose, std::random_device()());
}

// A classic storage command, such as `set`, for one of those keys.
Call storage_call(Context& context, protocol::Command command, std::string_view key,
                  std::string_view value = "", int64_t exptime = 0);

// A request that the proxy makes for itself. It owns the text of its meta flags. Where a server lacks the
// meta commands, it uses classic ones to the same effect.
class InternalCall : public Call {
 public:
  void delete_item(std::string_view key) { request = protocol::deletion_of(key); }
  // Stores the item by `add` or `set`, with its flags and remaining life. False if there is no memory for it.
  // A CAS value that a client has chosen is kept only if `is_home`, since on a stand-in it could pass the
  // fence. With `if_cas`, which needs the meta commands, it only replaces an item that has that CAS value.
  bool store(Backend& backend, protocol::Command how, std::string_view key, const protocol::Item& item,
             bool is_home = true, uint64_t if_cas = 0);
  // Stores a marker by `add` or `set`. The reply has its CAS value.
  void mark(Context& context, protocol::Command how, std::string_view key, std::chrono::seconds life);
  // Deletes the item only if it has this CAS value.
  void delete_if(Backend& backend, std::string_view key, uint64_t cas);
  // Gives the item a new CAS value.
  void renew_cas(Backend& backend, std::string_view key);
  // If `read` took the win token (`W`) of a stale item, marks the item stale again so that a client can win
  // it. False if there is nothing to send.
  bool return_win_token(const Call& read);

 private:
  void meta(protocol::Command command, protocol::Effect effect, std::string_view key, std::string_view flags);

  std::string options_;
};

// Whether the server answers `version`.
Task<bool> probe(Backend& backend);
// The server's statistics, or nothing if it does not give them. `section` is empty, or starts with a space.
Task<std::optional<protocol::Stats>> read_stats(Backend& backend, std::string_view section = "");
// The CAS value of an item that is stored now, or 0 if the server is full or runs with -C. Nothing if the
// server does not answer.
Task<std::optional<uint64_t>> read_present_cas(Backend& backend);

}  // namespace mcring
