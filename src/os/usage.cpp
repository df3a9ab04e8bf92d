#include "os/usage.h"

#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <ctime>
#include <filesystem>
#include <fstream>

namespace mcring {
namespace {

const int64_t kProcessStart = std::time(nullptr);

std::optional<uint64_t> count_open_files() {
  // Since Linux 6.2 the folder's size is the count, which saves going through every client's socket.
  struct stat folder {};
  if (stat("/proc/self/fd", &folder) == 0 && folder.st_size > 0) return folder.st_size;
  std::error_code error;
  uint64_t count = 0;
  for (std::filesystem::directory_iterator file("/proc/self/fd", error); !error && file != end(file);
       file.increment(error))
    ++count;
  return error ? std::nullopt : std::optional(count);
}

}  // namespace

Usage read_usage() {
  timespec cpu{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu);
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  Usage usage{.cpu_seconds = static_cast<double>(cpu.tv_sec) + static_cast<double>(cpu.tv_nsec) / 1e9,
              .most_files = files.rlim_cur,
              .open_files = count_open_files(),
              .started_at = kProcessStart};
  uint64_t pages = 0;
  uint64_t resident_pages = 0;
  if (std::ifstream("/proc/self/statm") >> pages >> resident_pages) {
    const auto page_size = static_cast<uint64_t>(sysconf(_SC_PAGESIZE));
    usage.virtual_bytes = pages * page_size;
    usage.resident_bytes = resident_pages * page_size;
  }
  return usage;
}

}  // namespace mcring
