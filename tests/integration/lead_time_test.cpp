// Two proxies without a cluster, which get one edit a second apart.
#include "integration/cluster_fixture.h"

namespace mcring::testing {
namespace {

class LeadTime : public ProxyFleet {
 protected:
  static constexpr size_t kCounters = 8;

  void start(std::vector<std::string> pool_keys) {
    pool_keys_ = std::move(pool_keys);
    members_.pop_back();
    for (FleetProxy& member : members_) launch(member);
    FleetProxy edited{.servers = first_servers(4)};
    moving_ = keys_on(yaml(edited), servers_[3].address(), 2 * kCounters);
    for (size_t i = 0; i < kCounters; ++i) members_[0].connect().set(moving_[i], "0");
  }

  // Each proxy in turn writes, and the other reads, until the time has passed.
  void write_and_read_for(Clock::duration time) {
    std::array clients{members_[0].connect(), members_[1].connect()};
    const Clock::time_point end = Clock::now() + time;
    do {
      for (size_t i = kCounters; i < moving_.size(); ++i) {
        for (size_t writer = 0; writer < 2; ++writer) {
          const std::string value = std::to_string(++writes_);
          ASSERT_EQ(clients[writer].set(moving_[i], value), "STORED");
          const std::optional<std::string> found = clients[1 - writer].get(moving_[i]);
          misses_ += found ? 0 : 1;
          stale_reads_ += found && *found != value ? 1 : 0;
        }
      }
    } while (Clock::now() < end);
  }

  // `afterwards` is how long the last proxy takes to settle.
  void edit_apart(Clock::duration afterwards) {
    edit(members_[0], first_servers(4));
    write_and_read_for(1s);
    edit(members_[1], first_servers(4));
    write_and_read_for(afterwards);
    wait_for_ring(first_servers(4));
  }

  std::vector<std::string> moving_;  // counters, and then keys that are overwritten
  size_t writes_ = 0;
  size_t misses_ = 0;
  size_t stale_reads_ = 0;
};

TEST_F(LeadTime, NothingIsStaleAndCountersAreExact) {
  start({"timeout: 2s", "handover: {lead_time: 2s}"});
  const auto increment = [this](Wire& client, size_t i) {
    EXPECT_THAT(client.ask("incr " + moving_[i % kCounters] + " 1"), ::testing::MatchesRegex("[0-9]+"));
  };
  under_load(increment, [this] { edit_apart(8500ms); });
  EXPECT_EQ(stale_reads_, 0);
  EXPECT_EQ(misses_, 0);
  size_t sum = 0;
  for (size_t i = 0; i < kCounters; ++i)
    sum += std::stoul(servers_[3].connect().get(moving_[i]).value_or("0"));
  EXPECT_EQ(sum, steps_);
  for (FleetProxy& member : members_)
    EXPECT_THAT(member.proxy().log(), HasSubstr("keys start to move in 4s"));
}

TEST_F(LeadTime, WithoutItTheSameEditGivesStaleReads) {
  start({kPatient});
  edit_apart(0s);
  EXPECT_GT(stale_reads_, 0);
}

}  // namespace
}  // namespace mcring::testing
