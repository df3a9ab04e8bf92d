#include "routes/hot_cache.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using HotCacheTest = SimulatedPool;

TEST_F(HotCacheTest, ServesAHotKeyUntilItChangesOrItsTimeIsUp) {
  settings_.cache_ttl = 2s;
  use({0});
  store(0, "k", "1");
  for (int i = 0; i < 500; ++i) ask("get k\r\n");
  store(0, "k", "2");
  EXPECT_EQ(ask("get k\r\n"), "VALUE k 0 1\r\n1\r\nEND\r\n");
  EXPECT_GT(count(PoolStat::cache_hits), 0);
  pass(2s);
  EXPECT_EQ(ask("get k\r\n"), "VALUE k 0 1\r\n2\r\nEND\r\n");
  EXPECT_EQ(ask("delete k\r\nget k\r\n"), "DELETED\r\nEND\r\n");
}

TEST_F(HotCacheTest, AHotKeyOfAPoolWithNoServersYetMisses) {
  settings_.cache_ttl = 2s;
  use({});
  for (int i = 0; i < 500; ++i) ASSERT_EQ(ask("get k\r\n"), "END\r\n");
}

}  // namespace
}  // namespace mcring::testing
