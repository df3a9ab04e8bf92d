#include "control/aliases.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using AliasesTest = SimulatedPool;

TEST_F(AliasesTest, SeparateServersAreNoAliasesAndKeepNothingOfTheSearch) {
  use({0, 1});
  server(0).identity.question();
  EXPECT_TRUE(result_of(find_aliases(pool().shared_from_this())));
  EXPECT_TRUE(server(0).identity.is_known());
  EXPECT_FALSE(server(0).is_alias_of(server(1)));
  EXPECT_THAT(machines_[0].server().keys(), ::testing::IsEmpty());
}

TEST_F(AliasesTest, TheSearchFailsIfAMemberDoesNotAnswer) {
  use({0, 1});
  machines_[1].refuse(1h);
  EXPECT_FALSE(result_of(find_aliases(pool().shared_from_this())));
}

}  // namespace
}  // namespace mcring::testing
