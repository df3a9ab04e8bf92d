#include "control/idle_probes.h"

#include "support/simulated_pool.h"

namespace mcring::testing {
namespace {

class IdleProbesTest : public SimulatedPool {
 protected:
  void probe(const std::vector<size_t>& machines, bool keeps_connections = true) {
    use(machines);
    probes_.follow(rollout_->topology(), keeps_connections);
  }

  size_t connects_ = 0;
  IdleProbes probes_{threads_[1].context(), [this](Backend& backend) {
                       ++connects_;
                       return machines_[backend.server().address.port - 1].dial(threads_[1], backend);
                     }};
};

TEST_F(IdleProbesTest, AServerThatIsDeadAtTheStartIsSoonEjected) {
  machines_[1].refuse(1h);
  probe({0, 1});
  pass(3s);
  EXPECT_FALSE(server(0).is_ejected());
  EXPECT_TRUE(server(1).is_ejected());
}

TEST_F(IdleProbesTest, AFrozenServerIsEjectedWithinTenSecondsOfItsLastAnswer) {
  probe({0});
  for (int round = 0; round < 12; ++round) {
    pass(1min + round * 450ms);
    ASSERT_FALSE(server(0).is_ejected());
    if (round % 2 == 0) ask("get k\r\n");
    machines_[0].freeze(11s);
    pass(10s);
    ASSERT_TRUE(server(0).is_ejected()) << round;
  }
}

TEST_F(IdleProbesTest, TakeOneConnectionAndStayOutOfTheStatistics) {
  probe({0});
  pass(1min);
  EXPECT_EQ(connects_, 1);
  for (const auto& metric : telemetry::kServerMetrics)
    EXPECT_EQ(server(0).counters.total(metric.id), 0) << metric.name;
  EXPECT_EQ(pool().state().batch_sizes.sum(), 0);
}

TEST_F(IdleProbesTest, KeepNoConnectionWhenFilesAreShort) {
  probe({0}, false);
  pass(8s);
  EXPECT_EQ(connects_, 2);
}

TEST_F(IdleProbesTest, LeaveABusyServerAlone) {
  probe({0});
  for (int second = 0; second < 30; ++second) {
    ask("get k\r\n");
    pass(1s);
  }
  EXPECT_EQ(connects_, 0);
}

TEST_F(IdleProbesTest, AReloadTurnsThemOff) {
  probe({0});
  pass(2s);
  settings_.idle_probe = 0s;
  probe({0});
  machines_[0].freeze(1h);
  pass(1min);
  EXPECT_FALSE(server(0).is_ejected());
}

}  // namespace
}  // namespace mcring::testing
