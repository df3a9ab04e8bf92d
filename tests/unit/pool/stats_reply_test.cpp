#include "pool/stats_reply.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using StatsReply = SimulatedPool;

TEST_F(StatsReply, SumsTheServersThatAnswer) {
  use({0, 1, 2});
  for (size_t machine = 0; machine < 3; ++machine) store(machine, "k", "v");
  eject(2);
  EXPECT_THAT(ask("stats\r\n"), ::testing::HasSubstr("STAT curr_items 2\r\n"));
  EXPECT_THAT(proxy_stats(pool()), ::testing::HasSubstr("STAT server:server:3:state ejected\r\n"));
}

TEST_F(StatsReply, WaitsBrieflyForAFrozenServerAndThenNotAtAll) {
  settings_.timeout = 5s;
  use({0, 1});
  store(0, "k", "v");
  machines_[1].freeze(1h);
  for (const Duration most : {Duration(1s), Duration(100ms)}) {
    const Time start = world_.now();
    EXPECT_THAT(ask("stats\r\n"), ::testing::HasSubstr("STAT curr_items 1\r\n"));
    EXPECT_LT(world_.now() - start, most);
  }
  EXPECT_EQ(server(1).counters.total(ServerStat::timeouts), 0);
}

}  // namespace
}  // namespace mcring::testing
