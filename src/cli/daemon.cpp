#include "cli/daemon.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <array>
#include <fstream>
#include <system_error>

namespace mcring::cli {
namespace {

int checked(int result, const std::string& what) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), what);
  return result;
}

}  // namespace

Daemon::Daemon() {
  const std::string what = "cannot move to the background";
  std::array<int, 2> ends{};
  checked(pipe2(ends.data(), O_CLOEXEC), what);
  const net::Descriptor from_daemon(ends[0]);
  to_parent_ = net::Descriptor(ends[1]);
  if (checked(fork(), what) > 0) {
    close(to_parent_.release());
    char ready = 0;
    _exit(read(from_daemon.get(), &ready, 1) == 1 ? 0 : 1);
  }
  setsid();
  if (checked(fork(), what) > 0) _exit(0);  // not a session leader, so it can never gain a terminal
  umask(0);                                 // as twemproxy does, and the users of its Unix sockets rely on
}

void Daemon::ready() {
  const net::Descriptor null(open("/dev/null", O_RDWR | O_CLOEXEC));
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(null.get(), stream);
  const net::Descriptor parent = std::move(to_parent_);
  [[maybe_unused]] const ssize_t written = write(parent.get(), "!", 1);
}

PidFile::PidFile(std::string path) : path_(std::move(path)) {
  const std::string what = "cannot write the pid file " + path_;
  const std::string pid = std::to_string(getpid());
  const net::Descriptor file(
      checked(open(path_.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644), what));
  checked(static_cast<int>(write(file.get(), pid.data(), pid.size())), what);
}

// A successor may have written its own while this process was draining.
PidFile::~PidFile() {
  pid_t pid = 0;
  if (std::ifstream(path_) >> pid && pid == getpid()) unlink(path_.c_str());
}

}  // namespace mcring::cli
