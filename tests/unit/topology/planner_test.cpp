#include "topology/planner.h"

#include <gmock/gmock.h>

#include "config/load.h"

namespace mcring {
namespace {

class PlannerTest : public ::testing::Test {
 protected:
  void load(const std::string& pools) {
    const config::Config file = config::load_text("pools:\n" + pools, "file")
                                    .config.value();  // NOLINT(bugprone-unchecked-optional-access)
    const Transition transition = planner_.plan(file, topology_, now_);
    transition.configure_servers(now_);
    topology_ = transition.steps.back();
    transition.raise_fences();
    transition.conclude(now_);
  }

  Time now_ = Time() + 1h;
  const Planner planner_{1, [](Server&) {}};
  Topology topology_;
};

TEST_F(PlannerTest, AServerThatJoinsAtARestartMayHaveBeenAStandIn) {
  load("  main: {listen: /m, servers: [a]}\n");
  load("  main: {listen: /m, servers: [a, b]}\n");
  EXPECT_FALSE(topology_[0]->servers[1]->leftovers.may_exist());

  const auto recovered = std::make_shared<PoolSnapshot>(*topology_[0]);
  recovered->is_recovered = true;
  topology_[0] = recovered;
  load("  main: {listen: /m, servers: [a, b, c]}\n");
  EXPECT_TRUE(topology_[0]->servers[2]->leftovers.may_exist());
  EXPECT_FALSE(topology_[0]->servers[2]->leftovers.has_fences()) << "the keys that it was given are current";
}

TEST_F(PlannerTest, APoolThatReturnsJustAsItsWindowEndsStillHandsItsKeysOver) {
  const std::string other = "  other: {listen: /o, servers: [o], prefixes: {y: b}}\n";
  load("  main: {listen: /m, servers: [m], prefixes: {x: b}}\n  b: {servers: [b]}\n");
  load("  main: {listen: /m, servers: [m]}\n");
  now_ += 1h;
  ASSERT_TRUE(planner_.is_due(topology_, now_));
  load("  main: {listen: /m, servers: [m]}\n  b: {servers: [b]}\n" + other);
  EXPECT_THAT(topology_.routes->sources(), ::testing::Contains("b"));
  EXPECT_FALSE(planner_.is_due(topology_, now_));
}

}  // namespace
}  // namespace mcring
