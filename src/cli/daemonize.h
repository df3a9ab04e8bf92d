#pragma once

#include <string>

#include "os/descriptor.h"

namespace mcring::cli {

// Moves the process to the background. The one that was started stays until ready() or the daemon's exit, so
// that a failed start shows its message and status. Create it before any thread.
class Daemon {
 public:
  Daemon();
  void ready();

 private:
  Descriptor to_parent_;
};

// Holds the process id, with no newline, for as long as it lives. Throws if it cannot be written.
class PidFile {
 public:
  explicit PidFile(std::string path);
  PidFile(const PidFile&) = delete;
  PidFile& operator=(const PidFile&) = delete;
  ~PidFile();

 private:
  std::string path_;
};

}  // namespace mcring::cli
