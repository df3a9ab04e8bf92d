#include "routes/hot_cache.h"

#include "backend/call_group.h"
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

// Another proxy may have changed the item since the server gave its answer.
TEST_F(HotCacheTest, AReadSharesAFetchOnlyWithinCacheTtl) {
  settings_.cache_ttl = 50ms;
  use({0});
  store(0, "k", "1");
  for (int i = 0; i < 500; ++i) ask("get k\r\n");
  const auto fetches_with_a_read_after = [this](Duration delay) {
    pass(100ms);
    const uint64_t before = server(0).counters.total(ServerStat::requests);
    machines_[0].freeze(100ms);
    RoutedCall first;
    first.request = {.command = Command::get, .key = "k"};
    CallGroup group(threads_[0].context());
    group.expect(first);
    EXPECT_TRUE(route()->send(first));
    pass(delay);
    EXPECT_EQ(ask("get k\r\n"), hit_on("k", "1"));
    return server(0).counters.total(ServerStat::requests) - before;
  };
  EXPECT_EQ(fetches_with_a_read_after(40ms), 1);
  EXPECT_EQ(fetches_with_a_read_after(60ms), 2);
}

TEST_F(HotCacheTest, AHotKeyOfAPoolWithNoServersYetMisses) {
  settings_.cache_ttl = 2s;
  use({});
  for (int i = 0; i < 500; ++i) ASSERT_EQ(ask("get k\r\n"), "END\r\n");
}

}  // namespace
}  // namespace mcring::testing
