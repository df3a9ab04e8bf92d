#include "integration/cluster_fixture.h"

namespace mcring::testing {
namespace {

class ClusterPools : public ProxyFleet {
 protected:
  std::string pool(const std::string& name, size_t server) const {
    return fmt::format("  {}: {{servers: [\"{}\"], {}}}\n", name, servers_[server].address().text(),
                       kPatient);
  }
  // The text follows pool main, so it may begin with further keys of that pool.
  void give_all(const std::string& text) {
    for (FleetProxy& member : members_) member.other_pools = text;
  }
  void edit_all_to(const std::string& text) {
    give_all(text);
    for (FleetProxy& member : members_) reload(member);
  }
  static bool has_prefixes(FleetProxy& member) {
    const boost::json::value routes = member.status("/pools/main/routes");
    return routes.is_object() && routes.as_object().contains("prefixes");
  }
};

TEST_F(ClusterPools, APrefixTakesEffectWhenMostFilesHaveItAndLosesNoIncrement) {
  start_cluster();
  write_from_all("v");
  members_[0].connect().set("key1-count", "0");
  std::atomic<uint64_t> increments = 0;
  const auto step = [&](Wire& client, size_t i) {
    write_or_hit(client, i);
    EXPECT_THAT(client.ask("incr key1-count 1"), ::testing::MatchesRegex("[0-9]+"));
    ++increments;
  };
  under_load(step, [&] {
    for (size_t i = 0; i < 2; ++i) {
      EXPECT_FALSE(has_prefixes(members_[0]));
      members_[i].other_pools = "    prefixes: {key1: ones}\n" + pool("ones", 3);
      reload(members_[i]);
      wait_for_steps(200);
      if (i == 0)
        wait_until("it says that its file differs",
                   [&] { return members_[0].status("/cluster/differs").as_array().size() == 1; });
    }
    wait_for_all("they have the prefix", has_prefixes);
    wait_for_steps(kKeys);
    EXPECT_EQ(members_[2].command({"rebalance"}).status, 0);
    wait_for_steps(kKeys);
  });
  EXPECT_EQ(members_[2].connect().get("key1-count"), std::to_string(increments));
  EXPECT_EQ(servers_[3].connect().get("key1-count"), std::to_string(increments));
  for (size_t i = 0; i < 3; ++i) EXPECT_EQ(servers_[i].connect().get("key1"), std::nullopt);
  expect_all_hit("v");
  EXPECT_EQ(total("misses") + total("failed_writes"), 0);
}

TEST_F(ClusterPools, AFormerWarmSourceComesBackFencedAndThenOutlastsARestart) {
  servers_[3].connect().set("s:k", "old");
  give_all("    warm_from: old\n" + pool("old", 3));
  start_cluster();
  edit_all_to("");
  wait_for_all("it has gone",
               [](FleetProxy& member) { return member.status("/pools").as_object().size() == 1; });
  ASSERT_EQ(members_[0].connect().set("s:k", "new"), "STORED");
  edit_all_to("    prefixes: {\"s:\": old}\n" + pool("old", 3));
  wait_for_all("they have the prefix", has_prefixes);
  wait_for_calm();
  EXPECT_EQ(members_[1].connect().get("s:k"), "new");

  ASSERT_EQ(members_[0].connect().ask("add s:lock 0 0 1\r\n0"), "STORED");
  restart(members_[1]);
  wait_for_calm();
  EXPECT_EQ(members_[1].connect().ask("add s:lock 0 0 1\r\n1"), "NOT_STORED");
}

TEST_F(ClusterPools, AllUseTheGutterAndTheServerReturnsWithNothingStale) {
  give_all("    gutter: spare\n" + pool("spare", 3));
  start_cluster();
  write_old_values();
  const uint64_t on_others = servers_[1].stat("curr_items") + servers_[2].stat("curr_items");
  order("eject");
  write_from_all("new");
  expect_all_hit("new");
  EXPECT_GT(servers_[3].stat("curr_items"), kKeys / 6);
  EXPECT_LE(servers_[1].stat("curr_items") + servers_[2].stat("curr_items"), on_others + 2);
  order("restore");
  expect_repair_without_flush();
}

TEST_F(ClusterPools, MembersPreferZonesOfTheirOwnAndOutlastTheLossOfOne) {
  for (size_t i = 0; i < members_.size(); ++i) {
    members_[i].servers.clear();
    members_[i].other_pools =
        fmt::format("    replicas: {{pools: [east, west], prefer: {}}}\n", i == 0 ? "east" : "west") +
        pool("east", 0) + pool("west", 1);
  }
  start_cluster();
  write_from_all("old");
  const uint64_t reads_in_east = servers_[0].stat("cmd_get");
  EXPECT_EQ(members_[1].connect().get("key1"), "old");
  EXPECT_EQ(servers_[0].stat("cmd_get"), reads_in_east);
  order("eject");
  expect_all_hit("old");
  write_from_all("new");
  order("restore");
  expect_all_hit("new");
}

}  // namespace
}  // namespace mcring::testing
