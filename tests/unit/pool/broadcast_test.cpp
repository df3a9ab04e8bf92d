#include "pool/broadcast.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using Broadcast = SimulatedPool;

TEST_F(Broadcast, AFlushReachesFormerOwnersToo) {
  move_k();
  EXPECT_EQ(ask("flush_all\r\nget k\r\n"), "OK\r\nEND\r\n");
}

TEST_F(Broadcast, AServerThatMissesAFlushOwesIt) {
  use({0, 1});
  machines_[1].refuse(1h);
  EXPECT_EQ(ask("flush_all\r\n"), "SERVER_ERROR flush_all did not reach every server\r\n");
  EXPECT_TRUE(server(1).is_ejected() && server(1).repair.status().flush_owed);
}

}  // namespace
}  // namespace mcring::testing
