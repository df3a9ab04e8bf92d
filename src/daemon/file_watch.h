#pragma once

#include <optional>
#include <string>

#include "runtime/scheduler.h"

namespace mcring {

// Notices when a file's content changes. It reads the file by its name each time, so it also follows a
// symlink that is swapped, as Kubernetes does for a ConfigMap.
class FileWatch {
 public:
  FileWatch(std::string file, size_t digest) : file_(std::move(file)), seen_(digest), settled_(digest) {}

  // Call often. True once for each new content, when two looks in a row have found it. A file that is being
  // written is thus left alone.
  bool poll(Time now);
  // Whether the file has settled on other bytes than those with this config::digest_of(), or has gone.
  bool differs_from(size_t digest) const { return settled_ != digest; }
  // Call when the file has been read for another reason.
  void on_read(size_t digest) { seen_ = settled_ = digest; }

 private:
  const std::string file_;
  std::optional<size_t> seen_;  // Both are absent while the file cannot be read.
  std::optional<size_t> settled_;
  Time next_look_;
};

}  // namespace mcring
