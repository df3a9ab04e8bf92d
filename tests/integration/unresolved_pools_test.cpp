// Links to a pool for which DNS has named no server yet.
#include "integration/linked_pools.h"
#include "support/dns_server.h"

namespace mcring::testing {
namespace {

class UnresolvedPools : public LinkedPools {
 protected:
  // A pool that will have server 1.
  std::string late(const std::string& more = "") const {
    return fmt::format("late: {{discover: {{name: '{}', interval: 20ms, resolver: '{}'}}{}}}",
                       DnsServer::kService, dns_.address().text(), more);
  }
  // The status page lists a server before the workers use it, so this waits on the client's own connection.
  void resolve(Wire& client) {
    dns_.publish("pod-0.fleet.test", server(1).address());
    wait_until("a change is accepted", [&] { return client.set("probe", "v") == "STORED"; });
  }

  DnsServer dns_;
};

TEST_F(UnresolvedPools, ANewPrefixWaitsForTheServersOfItsPool) {
  Wire client = serve({"main: {listen: @main, servers: [@0]}"});
  fill(100);
  EXPECT_THAT(edit({"main: {listen: @main, servers: [@0], prefixes: {key1: late}}", late()}),
              HasSubstr("wait until DNS has named a server of pool late"));
  EXPECT_EQ(hits(*proxy_, 100), 100);
  EXPECT_EQ(client.set("key1", "new"), "STORED");
  resolve(client);
  wait_until("the prefix is in use", [&] { return client.get("key1") == "new" && stored_on(1, "key1"); });
  EXPECT_EQ(hits(*proxy_, 100), 100);
}

TEST_F(UnresolvedPools, AChangeFailsWhileTheWarmSourceCouldUndoIt) {
  server(1).connect().set("k", "old");
  Wire client = serve({"main: {listen: @main, servers: [@0], warm_from: late}", late()});
  EXPECT_THAT(client.ask("delete k"), StartsWith("SERVER_ERROR"));
  resolve(client);
  EXPECT_THAT(client.ask("delete k"), ::testing::AnyOf("DELETED", "NOT_FOUND"));
  EXPECT_EQ(client.get("k"), std::nullopt);
  EXPECT_EQ(stored_on(1, "k"), std::nullopt);
}

TEST_F(UnresolvedPools, ARebalanceKeepsKeysThatHaveNowhereToGo) {
  server(0).connect().set("k", "v");
  Wire client = serve({late(", listen: @main, warm_from: old"), "old: {servers: [@0]}"});
  EXPECT_THAT(command({"rebalance", "--pool", "old"}).output, ::testing::Not(HasSubstr("line can go")));
  EXPECT_EQ(stored_on(0, "k"), "v");
  resolve(client);
  EXPECT_EQ(client.get("k"), "v");
}

TEST_F(UnresolvedPools, APoolThatMissedADeleteDoesNotServeTheOldValue) {
  server(1).connect().set("k", "old");
  Wire client =
      serve({"main: {listen: @main, servers: [@0], also_invalidate: late}", late(", listen: @other")});
  EXPECT_EQ(client.set("k", "new"), "STORED");
  wait_until("the delete is put off", [this] { return count("main/invalidations_deferred") == 1; });
  Wire there(other_);
  resolve(there);
  EXPECT_EQ(there.get("k"), std::nullopt);
}

TEST_F(UnresolvedPools, NorAfterARestart) {
  layout_.top_keys.push_back("state_dir: " + scratch_path("state").string());
  server(1).connect().set("k", "old");
  serve({"main: {listen: @main, servers: [@0], also_invalidate: late}", late(", listen: @other")})
      .set("k", "new");
  wait_until("the delete is put off", [this] { return count("main/invalidations_deferred") == 1; });
  proxy_->restart(SIGTERM);
  Wire there(other_);
  resolve(there);
  EXPECT_EQ(there.get("k"), std::nullopt);
}

TEST_F(UnresolvedPools, AZoneThatComesLateDoesNotServeTheOldValue) {
  server(1).connect().set("k", "old");
  Wire client = serve({"main: {listen: @main, replicas: {pools: [early, late], prefer: late}}",
                       "early: {servers: [@0]}", late()});
  EXPECT_EQ(client.set("k", "new"), "STORED");
  resolve(client);
  wait_until("the zone is in use", [&] {
    EXPECT_NE(client.get("k"), "old");
    client.set("probe", "v");
    return stored_on(1, "probe").has_value();
  });
  EXPECT_NE(client.get("k"), "old");
}

}  // namespace
}  // namespace mcring::testing
