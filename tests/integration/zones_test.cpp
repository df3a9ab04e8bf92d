// The keys that make one ring of several pools: gutter, replicas.pools, and copies: all.
#include "integration/linked_pools.h"

namespace mcring::testing {
namespace {

using ::testing::IsEmpty;

class Gutter : public LinkedPools {
 protected:
  Gutter() { expect_failures(); }

  const Lines pools_ = {"main: {listen: @main, servers: [@0, @1, @2], gutter: spare, failover_ttl: 1m}",
                        "spare: {servers: [@3, @4]}"};
};

TEST_F(Gutter, ItTakesAnEjectedServersKeysAndTheOthersTakeNoMore) {
  Wire client = serve(pools_);
  fill(600);
  EXPECT_EQ(items_on({3, 4}), 0);
  const uint64_t its_own = items_on({1});
  server(1).freeze();
  notice_failure("main", 1);
  const auto load_on_healthy = [this] {
    return server(0).stat("cmd_set") + server(2).stat("cmd_set") + server(0).stat("cmd_get") +
           server(2).stat("cmd_get");
  };
  const uint64_t before = load_on_healthy();
  for (size_t i = 0; i < 600; ++i) ASSERT_EQ(client.set(key(i), "new"), "STORED");
  EXPECT_EQ(hits(*proxy_, 600), 600);
  EXPECT_EQ(load_on_healthy() - before, 2 * (600 - its_own));
  EXPECT_GE(items_on({3, 4}), its_own);
  EXPECT_EQ(status("main/servers/3/gutter"), true);

  const std::string moved = proxy_->key_on(server(1).address());
  client.set(moved, "v");
  EXPECT_THAT(client.ask("mg " + moved + " t"), ::testing::MatchesRegex("HD t(60|[1-5][0-9])"));
  server(1).thaw();
  wait_until_repaired("main");
  EXPECT_EQ(client.get(moved), std::nullopt);
  wait_until("the gutter is cleared", [&] { return !stored_on(3, moved) && !stored_on(4, moved); });
}

TEST_F(Gutter, WithAllOfItOutTheKeysFailAndGoNowhereElse) {
  Wire client = serve(pools_);
  const std::string name = proxy_->key_on(server(1).address());
  for (const std::string& out : {server(1).address().text(), server(3).address().text()})
    command({"eject", out});
  EXPECT_EQ(client.set(name, "v"), "STORED");
  EXPECT_EQ(stored_on(4, name), "v");
  EXPECT_EQ(command({"eject", server(4).address().text(), "--pool", "spare"}).status, 0);
  EXPECT_EQ(client.set(name, "w"), "SERVER_ERROR server unavailable");
  EXPECT_EQ(items_on({0, 2}), 0);
}

// MCRING_FAULT_SECONDS makes it last longer.
TEST_F(Gutter, NothingIsStaleWhileServersAndGutterServersFreeze) {
  timings_ = "timeout: 200ms, read_errors: error, " + kQuickProbes;
  serve(pools_);
  const Clock::time_point end = Clock::now() + setting("MCRING_FAULT_SECONDS", 0) * 1s;
  const std::vector<Operation> history = record([&](const RecordedLoad& load) {
    for (size_t round = 0; round < 3 || Clock::now() < end; ++round) {
      const std::array victims{round % 3, 3 + round % 2};
      for (const size_t victim : victims) {
        server(victim).freeze();
        wait_until("it is out", [&] { return status(fmt::format("main/servers/{}/state", victim)) != "up"; });
        load.wait_for_pipelines(1000);
      }
      for (const size_t victim : {victims[round % 2], victims[1 - round % 2]}) {
        server(victim).thaw();
        load.wait_for_pipelines(300);
      }
      wait_until_repaired("main");
    }
  });
  EXPECT_THAT(violations(history), IsEmpty());
  EXPECT_GT(proxy_->stat("failovers"), 1000);
  const auto failed = std::ranges::count(history, Operation::Outcome::failed, &Operation::outcome);
  fmt::print("{} of {} operations failed\n", failed, history.size());
}

class Zones : public LinkedPools {
 protected:
  const Lines pools_ = {"main: {listen: @main, replicas: {pools: [east, west], prefer: $ZONE}}",
                        "east: {servers: [@0, @1]}", "west: {servers: [@2, @3], placement: rendezvous}"};
  uint64_t reads_on(size_t first) {
    return server(first).stat("cmd_get") + server(first + 1).stat("cmd_get");
  }
};

TEST_F(Zones, EachHasACopyAndReadsStayInThePreferredOne) {
  serve(pools_, {"ZONE=west"});
  fill(500);
  EXPECT_EQ(items_on({0, 1}), 500);
  EXPECT_EQ(items_on({2, 3}), 500);
  EXPECT_EQ(hits(*proxy_, 500), 500);
  EXPECT_EQ(reads_on(0), 0);
  EXPECT_EQ(reads_on(2), 500);
  EXPECT_EQ(status("main/routes/prefer"), "west");

  const std::string located = run({MCRING_BINARY, "locate", "-c", proxy_->file(), "key7"}).output;
  for (size_t i = 0; i < 4; ++i)
    EXPECT_EQ(located.find("\t" + server(i).address().text() + "\t") != std::string::npos,
              stored_on(i, "key7").has_value())
        << located;
}

TEST_F(Zones, ProxiesOfDifferentZonesAgreeOnCountersAndCasValues) {
  Wire west = serve(pools_, {"ZONE=west"});
  const RunningProxy second(boost::replace_all_copy(file(pools_).substr(file(pools_).find("pools:\n")),
                                                    layout_.listen.text(), other_.text()),
                            other_, {}, {"ZONE=east"});
  Wire east = second.connect();
  west.set("n", "0");
  EXPECT_EQ(east.ask("incr n 1"), "1");
  EXPECT_EQ(west.ask("incr n 1"), "2");
  const std::string token = west.ask("mg n c").substr(4);
  EXPECT_EQ(east.ask("cas n 0 0 1 " + token + "\r\n7"), "STORED");
  EXPECT_EQ(west.get("n"), "7");
}

class LosingAZone : public Zones, public ::testing::WithParamInterface<std::tuple<size_t, bool>> {};

TEST_P(LosingAZone, LosesNoHitAndNoWriteAndItReturnsWithNothingStale) {
  const auto [first, freezes] = GetParam();
  timings_ = "timeout: 1s, read_errors: error, " + kQuickProbes;
  Wire client = serve(pools_, {"ZONE=west"});
  fill(200);
  for (const size_t i : {first, first + 1}) freezes ? server(i).freeze() : server(i).kill();
  for (size_t i = 0; i < 100; ++i) ASSERT_EQ(client.set(key(i), "new"), "STORED");
  EXPECT_EQ(client.ask("append key100 0 0 1\r\n!"), "STORED");
  EXPECT_EQ(hits(*proxy_, 200), 200);

  for (const size_t i : {first, first + 1}) freezes ? server(i).thaw() : server(i).start();
  wait_until_repaired("main");
  for (size_t i = 0; i < 100; ++i) EXPECT_EQ(client.get(key(i)), "new");
  EXPECT_EQ(client.get("key100"), "key100!");
  EXPECT_EQ(hits(*proxy_, 200), 200);
  EXPECT_EQ(proxy_->stat("failed_reads") + proxy_->stat("failed_writes"), 0);
}
INSTANTIATE_TEST_SUITE_P(FirstOrPreferredKilledOrFrozen, LosingAZone,
                         ::testing::Combine(::testing::Values(0, 2), ::testing::Bool()));

TEST_F(Zones, AStandInComesFromItsOwnZonesGutter) {
  Wire client = serve({pools_[0], "east: {servers: [@0], gutter: east-spare}",
                       "west: {servers: [@2], gutter: west-spare}", "east-spare: {servers: [@1]}",
                       "west-spare: {servers: [@3]}"});
  EXPECT_THAT(proxy_->log(), HasSubstr("$ZONE is not set, so reads go to east"));
  command({"eject", server(2).address().text()});
  EXPECT_EQ(client.set("k", "v"), "STORED");
  EXPECT_EQ(stored_on(3, "k"), "v");
  EXPECT_EQ(items_on({1}), 0);
}

TEST_F(Zones, APoolBecomesZonedAndPlainAgainWithEveryHit) {
  Wire client = serve({"main: {listen: @main, servers: [@0, @1]}"}, {"ZONE=west"});
  fill(500);
  edit(pools_);
  EXPECT_EQ(hits(*proxy_, 250), 250);
  EXPECT_EQ(command({"rebalance"}).status, 0);
  EXPECT_EQ(items_on({2, 3}), 500);
  edit({"main: {listen: @main, servers: [@2, @3], placement: rendezvous}"});
  EXPECT_EQ(hits(*proxy_, 500), 500);
}

using CopiesOnAll = LinkedPools;

TEST_F(CopiesOnAll, AWriteGoesToEveryServerAndAReadToOneAsThePoolGrowsAndShrinks) {
  const auto with = [](const std::string& servers) {
    return Lines{"main: {listen: @main, replicas: {copies: all, write_acks: all}, servers: [" + servers +
                 "]}"};
  };
  Wire client = serve(with("@0, @1"));
  fill(100);
  EXPECT_EQ(items(), 200);
  EXPECT_EQ(hits(*proxy_, 100), 100);
  EXPECT_EQ(server(0).stat("cmd_get") + server(1).stat("cmd_get"), 100);

  const std::array<Memcached, 2> further;
  edit(with(fmt::format("@0, @1, @2, @3, @4, @5, @6, @7, {}, {}", further[0].address().text(),
                        further[1].address().text())));
  EXPECT_EQ(count("main/copies"), 10);
  EXPECT_EQ(hits(*proxy_, 100), 100);
  client.set("key1", "new");
  EXPECT_EQ(further[1].connect().get("key1"), "new");
  EXPECT_EQ(command({"rebalance"}).status, 0);

  edit(with("@7"));
  EXPECT_EQ(command({"rebalance"}).status, 0);
  EXPECT_EQ(count("main/copies"), 1);
  EXPECT_EQ(client.get("key1"), "new");
  EXPECT_EQ(hits(*proxy_, 100), 100);
}

}  // namespace
}  // namespace mcring::testing
