#include "daemon/file_watch.h"

#include <filesystem>
#include <utility>

#include "config/load.h"
#include "config/values.h"

namespace mcring {

bool FileWatch::poll(Time now) {
  constexpr Duration kLookEvery = 500ms;
  if (now < next_look_) return false;
  next_look_ = now + kLookEvery;
  std::error_code ignored;
  // A pipe, such as /dev/stdin, can be read only once.
  if (std::filesystem::is_other(file_, ignored)) return false;
  std::optional<size_t> found;
  try {
    found = config::digest_of(config::read_file(file_));
  } catch (const config::BadValue&) {
    found.reset();  // A reload will give the reason.
  }
  return std::exchange(seen_, found) == found && std::exchange(settled_, found) != found;
}

}  // namespace mcring
