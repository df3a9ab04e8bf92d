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

}  // namespace
}  // namespace mcring::testing
