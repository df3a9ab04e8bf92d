#include "crosspool/route_table.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

using RouteTableTest = SimulatedPool;

TEST_F(RouteTableTest, FindsAPoolsRouteByItsListenerAndKeepsOneThatHasNotChanged) {
  settings_.listen = {{{"127.0.0.1", 1}}};
  use({0});
  const std::shared_ptr<Route> first = routes_->of_listener("127.0.0.1:1");
  EXPECT_EQ(first, route());
  EXPECT_EQ(routes_->of_listener("127.0.0.1:2"), nullptr);
  routes_->adopt(rollout_->topology());
  EXPECT_EQ(route(), first);
  use({1});
  EXPECT_EQ(first->pool().latest().get(), &pool());
}

}  // namespace
}  // namespace mcring::testing
