#include "os/limits.h"

#include <sched.h>
#include <sys/resource.h>

#include <algorithm>
#include <fstream>
#include <string>

namespace mcring {
namespace {

namespace fs = std::filesystem;

// Rounded up. Version 2 of cgroups has both numbers in one file, and version 1 has a file for each.
size_t quota_in(const fs::path& group) {
  int64_t quota = 0;
  int64_t period = 0;
  if (!(std::ifstream(group / "cpu.max") >> quota >> period)) {
    std::ifstream(group / "cpu.cfs_quota_us") >> quota;
    std::ifstream(group / "cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? static_cast<size_t>((quota + period - 1) / period) : SIZE_MAX;
}

}  // namespace

size_t usable_cpus(const fs::path& root) {
  cpu_set_t allowed;
  size_t cpus =
      sched_getaffinity(0, sizeof(allowed), &allowed) == 0 ? static_cast<size_t>(CPU_COUNT(&allowed)) : 1;

  // Each line is ID:CONTROLLERS:PATH, and a quota on any group along the path counts.
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string id, controllers, path;
       getline(groups, id, ':') && getline(groups, controllers, ':') && getline(groups, path);) {
    fs::path group = root / "sys/fs/cgroup" / controllers;
    cpus = std::min(cpus, quota_in(group));
    for (const fs::path& part : fs::path(path).relative_path())
      cpus = std::min(cpus, quota_in(group /= part));
  }
  return std::clamp<size_t>(cpus, 1, 256);
}

size_t raise_file_limit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{limit.rlim_max, limit.rlim_max};
  return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

}  // namespace mcring
