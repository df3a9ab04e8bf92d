#include "pool/failover.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using Failover = SimulatedPool;

TEST_F(Failover, AStandInsOldCopyIsRemovedBeforeACommandMeetsIt) {
  use({0, 1});
  const std::string key = key_on(0);
  store(1, key, "old");
  eject(0);
  EXPECT_EQ(ask("add " + key + " 0 0 3\r\nnew\r\n"), "STORED\r\n");
  EXPECT_EQ(value_on(1, key), "new");
}

TEST_F(Failover, AnotherProxysWriteIsServedOnlyWhereCasValuesAreSteady) {
  machines_[1].server().set_release("1.6.38");
  for (const size_t stand_in : {1, 2}) {
    settings_.name += "x";
    use({0, stand_in});
    const std::string key = key_on(0);
    eject(0);
    ask("get " + key + "\r\n");  // The fence is noted.
    store(stand_in, key, "v");
    EXPECT_EQ(ask("get " + key + "\r\n").starts_with("VALUE"), stand_in == 1);
  }
}

TEST_F(Failover, BothCopiesGoWhenTheOwnerReturns) {
  use({0, 1});
  const std::string key = key_on(0);
  store(0, key, "old");
  eject(0, 1s);
  ASSERT_EQ(ask("set " + key + " 0 0 3\r\nnew\r\n"), "STORED\r\n");
  pass(5s);
  EXPECT_FALSE(server(0).is_ejected());
  EXPECT_EQ(value_on(0, key), std::nullopt);
  EXPECT_EQ(value_on(1, key), std::nullopt);
}

}  // namespace
}  // namespace mcring::testing
