// The keys that give a pool's own keys a second pool: warm_from, also_invalidate and mirror.
#include "integration/linked_pools.h"

namespace mcring::testing {
namespace {

class WarmFrom : public LinkedPools {
 protected:
  // Another proxy has filled the old pool.
  Wire serve_cold(int64_t ttl = 0) {
    serve({"old: {listen: @main, servers: [@0, @1], placement: twemproxy-modula}"});
    fill(1000, ttl);
    proxy_.reset();
    return serve(warming_);
  }

  const Lines warming_ = {"main: {listen: @main, servers: [@2, @3, @4], warm_from: old}",
                          "old: {servers: [@0, @1], placement: twemproxy-modula}"};
  const Lines alone_ = {"main: {listen: @main, servers: [@2, @3, @4]}"};
};

TEST_F(WarmFrom, AColdPoolHasEveryHitAndKeepsFlagsAndLifetimes) {
  Wire client = serve_cold(5000);
  for (size_t i = 0; i < 2; ++i) server(i).connect().ask("set flagged 77 0 1\r\nv");
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
  EXPECT_EQ(items_on({2, 3, 4}), 1000);
  EXPECT_EQ(client.ask("mg flagged f t"), "HD f77 t-1");
  EXPECT_THAT(client.ask("mg key5 t"), ::testing::MatchesRegex("HD t4[89][0-9][0-9]"));
  const uint64_t reads = count("old/servers/0/requests");
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
  EXPECT_EQ(count("old/servers/0/requests"), reads);
}

TEST_F(WarmFrom, ADeleteIsNeverUndoneNotEvenIfTheOldPoolWasDown) {
  expect_failures();
  Wire client = serve_cold();
  EXPECT_EQ(client.ask("delete key1"), "DELETED");
  EXPECT_EQ(client.get("key1"), std::nullopt);
  for (size_t i = 0; i < 2; ++i) server(i).freeze();
  for (size_t i = 2; i < 50; ++i) EXPECT_EQ(client.ask("delete " + key(i)), "NOT_FOUND");
  for (size_t i = 0; i < 2; ++i) server(i).thaw();
  EXPECT_LE(hits(*proxy_, 50), 1);
  wait_until_repaired("old");
  EXPECT_EQ(hits(*proxy_, 1000), 951);
  EXPECT_EQ(client.ask("flush_all"), "OK");
  EXPECT_EQ(hits(*proxy_, 1000), 0);
}

TEST_F(WarmFrom, ARebalanceFinishesTheMoveAndSaysSo) {
  Wire client = serve_cold();
  client.set("key1", "new");
  const Finished done = command({"rebalance", "--pool", "main"});
  EXPECT_EQ(done.status, 0) << done.errors;
  EXPECT_THAT(done.output, HasSubstr("pool old: moved 999 keys"));
  EXPECT_THAT(done.output, HasSubstr("so its warm_from line can go"));
  EXPECT_EQ(items_on({0, 1}), 0);
  edit(alone_);
  proxy_->wait_for_log("pool old is no longer used");
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
  EXPECT_EQ(client.get("key1"), "new");
}

TEST_F(WarmFrom, APoolThatHasMissedChangesIsNotReadAgain) {
  Wire client = serve_cold();
  const std::string old_with_listener =
      "old: {listen: @other, servers: [@0, @1], placement: twemproxy-modula}";
  edit({alone_[0], old_with_listener});
  EXPECT_EQ(client.get("key2"), std::nullopt);
  client.ask("delete key1");
  EXPECT_THAT(edit({warming_[0], old_with_listener}), HasSubstr("has missed changes"));
  EXPECT_EQ(client.get("key1"), std::nullopt);
  EXPECT_EQ(Wire(other_).get("key1"), "key1");
}

TEST_F(WarmFrom, OnePoolIsSplitIntoSeveral) {
  serve_cold();
  edit({R"(main: {listen: @main, prefixes: {"": rest, key1: ones}, warm_from: old})", warming_[1],
        "rest: {servers: [@5]}", "ones: {servers: [@6]}"});
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
  EXPECT_EQ(items_on({6}), 111);
}

TEST_F(WarmFrom, APrefixThatLeadsToTheOldPoolLaterIsWarnedOf) {
  serve_cold();
  const auto with_prefixes = [this](const std::string& prefixes) {
    return Lines{"main: {listen: @main, servers: [@2, @3, @4], prefixes: {" + prefixes + "}}", warming_[1]};
  };
  EXPECT_THAT(edit(with_prefixes("z: old")), Not(HasSubstr("flush its servers")));
  EXPECT_THAT(edit(with_prefixes("z: old, key: old")), HasSubstr("flush its servers"));
}

class AlsoInvalidate : public LinkedPools {
 protected:
  const Lines pools_ = {"main: {listen: @main, servers: [@0], also_invalidate: [west]}",
                        "west: {listen: @other, servers: [@1], also_invalidate: [main]}"};
  void wait_for_deletes() const {
    wait_until("the deletes have ended", [this] { return count("main/invalidations_pending") == 0; });
  }
};

TEST_F(AlsoInvalidate, AChangeOfAValueDeletesItThereAndNothingElseDoes) {
  Wire client = serve(pools_);
  const std::vector<std::pair<std::string, bool>> commands = {{"set {} 0 0 1\r\n2", true},
                                                              {"delete {}", true},
                                                              {"incr {} 1", true},
                                                              {"append {} 0 0 1\r\n2", true},
                                                              {"ms {} 1\r\n2", true},
                                                              {"md {} I", true},
                                                              {"ma {}", true},
                                                              {"add {} 0 0 1\r\n2", false},
                                                              {"cas {} 0 0 1 99999\r\n2", false},
                                                              {"touch {} 100", false},
                                                              {"get {}", false},
                                                              {"mg {} T100", false}};
  for (size_t i = 0; i < commands.size(); ++i) {
    for (size_t both = 0; both < 2; ++both) server(both).connect().set(key(i), "1");
    client.sends(fmt::format(fmt::runtime(commands[i].first), key(i)) + "\r\nmn\r\n").read_through("MN\r\n");
    wait_for_deletes();
    EXPECT_EQ(stored_on(1, key(i)).has_value(), !commands[i].second) << commands[i].first;
  }
  EXPECT_EQ(client.get("key0"), "2") << "the delete did not come back";
  EXPECT_EQ(count("west/invalidations"), 0);
}

TEST_F(AlsoInvalidate, TheReplyDoesNotWaitAndTheDeleteArrivesAfterAnOutageAndARestart) {
  layout_.top_keys.push_back("state_dir: " + scratch_path("state").string());
  timings_ = kQuickProbes;
  Wire client = serve({"main: {listen: @main, servers: [@0], also_invalidate: west, timeout: 20s}",
                       "west: {listen: @other, servers: [@1], timeout: 2s}"});
  for (size_t i = 0; i <= 100; ++i) server(1).connect().set(key(i), "old");
  server(1).freeze();
  fill(50);
  EXPECT_GT(count("main/invalidations_pending"), 0);
  wait_for_deletes();
  fill(100);
  wait_for_deletes();
  EXPECT_GT(count("main/invalidations_deferred"), 0);
  proxy_->restart(SIGTERM);
  server(1).thaw();
  wait_until_repaired("west");
  EXPECT_EQ(items_on({1}), 1);
  EXPECT_EQ(Wire(other_).get("key100"), "old");
}

TEST_F(AlsoInvalidate, AHotKeyHoldsUpNoOtherDelete) {
  Wire client = serve({pools_[0], "west: {listen: @other, servers: [@1, @2], replicas: {copies: 2}}"});
  Wire(other_).set("j", "old");
  for (size_t i = 1; i <= 2; ++i) server(i).freeze();
  client.sends(repeated(set_command("hot", "v"), 200) + set_command("j", "new"))
      .expects(repeated("STORED\r\n", 201));
  EXPECT_EQ(count("main/invalidations_pending"), 2);
  for (size_t i = 1; i <= 2; ++i) server(i).thaw();
  EXPECT_EQ(Wire(other_).get("j"), std::nullopt);
}

// The invalidated pool goes on deleting on the server until its window closes.
TEST_F(AlsoInvalidate, AServerThatMovesFromOnePoolToTheOtherLosesNoNewItem) {
  serve({pools_[0], "west: {listen: @other, servers: [@1, @2]}"});
  edit({"main: {listen: @main, servers: [@0, @2], also_invalidate: [west]}",
        "west: {listen: @other, servers: [@1]}"});
  Wire direct = server(1).connect();
  for (size_t i = 0; i < 200; ++i) direct.set(key(i), "old");
  fill(200);
  wait_for_deletes();
  wait_until_repaired("west");
  EXPECT_GT(count("main/invalidations_deferred"), 0);
  EXPECT_EQ(hits(*proxy_, 200), 200);
  EXPECT_EQ(items_on({1}), 0);
}

class Mirror : public LinkedPools {
 protected:
  static Lines with_share(const std::string& share) {
    return {"main: {listen: @main, servers: [@0], mirror: {pool: canary, share: " + share + "}}",
            "canary: {servers: [@1, @2]}"};
  }
  void wait_for_copies() const {
    wait_until("the mirror has caught up",
               [this] { return count("canary/requests") == count("main/mirrored"); });
  }
};

TEST_F(Mirror, ItGetsEveryRequestForItsShareOfTheKeys) {
  Wire client = serve(with_share("25%"));
  fill(2000);
  wait_for_copies();
  const uint64_t copied = items_on({1, 2});
  EXPECT_NEAR(static_cast<double>(copied), 500, 60);
  EXPECT_EQ(hits(*proxy_, 4000), 2000);
  wait_for_copies();
  EXPECT_EQ(count("canary/hits"), copied) << "the same keys are read there";
  EXPECT_EQ(count("main/mirror_drops"), 0);
  EXPECT_THAT(command({"status"}).output,
              ::testing::ContainsRegex("pool +hit rate +latency +dropped\n  main +50.0% +[0-9.]+ ms\n  "
                                       "canary +[45][0-9.]+% +[0-9.]+ ms +0\n"));
}

TEST_F(Mirror, ItsRepliesNeverReachTheClient) {
  Wire client = serve(with_share("100%"));
  for (size_t i = 1; i <= 2; ++i) server(i).connect().set("k", "the mirror's");
  EXPECT_EQ(client.get("k"), std::nullopt);
  EXPECT_EQ(client.ask("add k 0 0 1\r\nv"), "STORED");
  client.and_nothing_more();
  wait_for_copies();
  EXPECT_EQ(count("canary/hits"), 1);
}

// A copy that reached the former server first would be taken for the item.
TEST_F(Mirror, ItGetsNoCopyOnAServerThatThePoolStillUses) {
  const Lines pool_of_it = {"main: {listen: @main, servers: [@0], prefixes: {k: canary}}",
                            "canary: {servers: [@1]}"};
  const Lines server_of_it = {"main: {listen: @main, servers: [@1]}"};
  for (const Lines& before : {pool_of_it, server_of_it}) {
    proxy_.reset();
    Wire client = serve(before);
    server(0).connect().ask("flush_all");
    client.set("k", "10");
    edit({"main: {listen: @main, servers: [@0], mirror: canary}", "canary: {servers: [@1]}"});
    EXPECT_EQ(client.ask("incr k 1"), "11");
    EXPECT_EQ(client.ask("add k2 0 0 1\r\nv"), "STORED");
    EXPECT_EQ(count("main/mirror_drops"), 2);
    EXPECT_EQ(http(admin_, "GET /locate.json?key=k").json().as_object().size(), 1);
    EXPECT_THAT(command({"status"}).output, HasSubstr("all 2 servers up"));
  }
}

TEST_F(Mirror, RepliesThatWaitBehindAFrozenServerTakeNoMemory) {
  timings_ = "timeout: 1h";
  Wire client = serve(with_share("100%"));
  const Layout canary{.servers = {server(1).address(), server(2).address()}};
  const std::string large = keys_on(canary.yaml(), server(2).address(), 1)[0];
  server(2).connect().set(large, std::string(900'000, 'v'));
  for (size_t i = 1; i <= 2; ++i) server(i).freeze();
  client.get(keys_on(canary.yaml(), server(1).address(), 1)[0]);
  for (size_t i = 0; i < 30; ++i) client.ask(fmt::format("gat 100 {}", large));
  server(2).thaw();
  wait_until("one server has answered", [this] { return count("canary/servers/1/replies") >= 30; });
  EXPECT_LT(proxy_->stat("memory_used"), 8 << 20);
  server(1).thaw();
  wait_for_copies();
  EXPECT_EQ(count("canary/hits"), 30);
}

// The mirror's timeout is longer than the test's patience, so a client that waited for it would fail.
TEST_F(Mirror, FrozenItHoldsUpNobodyAndItsDropsAreCounted) {
  timings_ = "timeout: 1h";
  layout_.top_keys.emplace_back("max_memory: 32MiB");
  Wire client = serve(with_share("100%"));
  for (size_t i = 1; i <= 2; ++i) server(i).freeze();
  for (size_t i = 0; i < 300; ++i) ASSERT_EQ(client.set(key(i), std::string(100'000, 'v')), "STORED");
  fill(20'000);
  EXPECT_EQ(client.ask("flush_all"), "OK");
  EXPECT_GT(count("main/mirror_drops"), 10'000);
  EXPECT_LT(proxy_->stat("memory_used"), 8 << 20);
  for (size_t i = 1; i <= 2; ++i) server(i).thaw();
  wait_until("all is accounted for", [this] {
    return count("canary/requests") + count("main/mirror_drops") == count("main/mirrored");
  });
}

}  // namespace
}  // namespace mcring::testing
