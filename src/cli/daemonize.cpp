#include "cli/daemonize.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <array>
#include <fstream>
#include <system_error>

namespace mcring::cli {
namespace {

int checked(int result) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), "cannot move to the background");
  return result;
}

}  // namespace

Daemon::Daemon() {
  std::array<int, 2> ends{};
  checked(pipe2(ends.data(), O_CLOEXEC));
  const Descriptor from_daemon(ends[0]);
  to_parent_ = Descriptor(ends[1]);
  if (checked(fork()) > 0) {
    close(to_parent_.release());
    char ready = 0;
    _exit(read(from_daemon.get(), &ready, 1) == 1 ? 0 : 1);
  }
  setsid();
  if (checked(fork()) > 0) _exit(0);  // not a session leader, so it can never gain a terminal
  umask(0);                           // as twemproxy does, and the users of its Unix sockets rely on
}

void Daemon::ready() {
  const Descriptor null(open("/dev/null", O_RDWR | O_CLOEXEC));
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(null.get(), stream);
  const Descriptor parent = std::move(to_parent_);
  [[maybe_unused]] const ssize_t written = write(parent.get(), "!", 1);
}

PidFile::PidFile(std::string path) : path_(std::move(path)) {
  const std::string pid = std::to_string(getpid());
  const Descriptor file(open(path_.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644));
  if (file.is_open() && write(file.get(), pid.data(), pid.size()) > 0) return;
  const std::string cause = std::generic_category().message(errno);
  throw std::runtime_error("cannot write the pid file " + path_ + ": " + cause +
                           "; give -p a file in a folder that this user can write to");
}

// A successor may have written its own while this process was draining.
PidFile::~PidFile() {
  pid_t pid = 0;
  if (std::ifstream(path_) >> pid && pid == getpid()) unlink(path_.c_str());
}

}  // namespace mcring::cli
