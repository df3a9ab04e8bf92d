#include "os/limits.h"

#include <gtest/gtest.h>

#include "support/process.h"

namespace mcring {
namespace {

size_t cpus_with(const std::map<std::string, std::string>& files) {
  const std::filesystem::path root = testing::scratch_path("root");
  for (const auto& [name, text] : files) {
    std::filesystem::create_directories((root / name).parent_path());
    testing::write_file(root / name, text);
  }
  return usable_cpus(root);
}

TEST(Machine, ACgroupQuotaLimitsTheThreads) {
  const size_t all = cpus_with({});
  EXPECT_EQ(cpus_with({{"proc/self/cgroup", "0::/a/b\n"}, {"sys/fs/cgroup/a/b/cpu.max", "max 100000\n"}}),
            all);
  EXPECT_EQ(cpus_with({{"proc/self/cgroup", "0::/a/b\n"}, {"sys/fs/cgroup/a/cpu.max", "50000 100000\n"}}), 1);
  EXPECT_EQ(cpus_with({{"proc/self/cgroup", "0::/\n"}, {"sys/fs/cgroup/cpu.max", "150000 100000\n"}}),
            std::min<size_t>(all, 2));
  EXPECT_EQ(cpus_with({{"proc/self/cgroup", "3:memory:/x\n2:cpu,cpuacct:/x\n"},
                       {"sys/fs/cgroup/cpu,cpuacct/x/cpu.cfs_quota_us", "100000\n"},
                       {"sys/fs/cgroup/cpu,cpuacct/x/cpu.cfs_period_us", "100000\n"}}),
            1);
}

}  // namespace
}  // namespace mcring
