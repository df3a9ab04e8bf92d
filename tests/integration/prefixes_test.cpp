#include "integration/linked_pools.h"
#include "support/frames.h"

namespace mcring::testing {
namespace {

using ::testing::IsEmpty;

class Prefixes : public LinkedPools {
 protected:
  const Lines three_pools_ = {
      R"(main: {listen: @main, servers: [@0], prefixes: {"s:": sessions, "s:long:": west, "/west/": {pool: west, strip: true}}})",
      "sessions: {servers: [@1]}", "west: {listen: @other, servers: [@2]}"};
  const Lines plain_ = {"main: {listen: @main, servers: [@0, @1]}"};
  const Lines split_ = {"main: {listen: @main, servers: [@0, @1], prefixes: {key1: ones}}",
                        "ones: {servers: [@2, @3]}"};
  static constexpr size_t kOnes = 111;  // of 1,000 keys
};

TEST_F(Prefixes, TheLongestMatchWinsAndOtherKeysStay) {
  Wire client = serve(three_pools_);
  for (const std::string name : {"plain", "s:1", "s:long:1", "/west/k", "/west/", "s"})
    ASSERT_EQ(client.set(name, name), "STORED");
  EXPECT_EQ(stored_on(1, "s:1"), "s:1");
  EXPECT_EQ(stored_on(2, "s:long:1"), "s:long:1");
  EXPECT_EQ(stored_on(2, "k"), "/west/k");
  EXPECT_EQ(Wire(other_).get("k"), "/west/k");
  EXPECT_EQ(items_on({0}), 3);
  EXPECT_EQ(count("sessions/requests"), 1);
}

TEST_F(Prefixes, AMultigetSpansPoolsInOrderWithTheClientsKeys) {
  Wire client = serve(three_pools_);
  const std::vector<std::string> names = {"/west/a", "s:a", "a", "/west/b", "/west/a", "s:long:a"};
  std::string line = "get /west/absent";
  std::string reply;
  for (const std::string& name : names) {
    client.set(name, "of " + name);
    line += " " + name;
    reply += value_reply(name, "of " + name);
  }
  client.sends(line + "\r\n").expects(reply + "END\r\n");
  EXPECT_THAT(client.sends("gats 100 /west/b\r\n").read_through("END\r\n"),
              StartsWith("VALUE /west/b 0 10 "));

  client
      .sends(
          "mg /west/a s k O1\r\nmg s:a k\r\nmg /west/absent k O2\r\nmg /west/absent k q\r\nmd /west/b "
          "k\r\nmn\r\n")
      .expects("HD s10 k/west/a O1\r\nHD ks:a\r\nEN k/west/absent O2\r\nHD k/west/b\r\nMN\r\n");
  EXPECT_THAT(client.ask("me /west/a"), StartsWith("ME /west/a exp="));

  Wire binary = proxy_->connect();
  for (const std::string name : {"/west/a", "/west/absent", "s:a", "a"})
    binary.sends(Packet{op::getkq, name}.bytes());
  binary.sends(Packet{op::getk, "/west/absent"}.bytes());
  for (const std::string name : {"/west/a", "s:a", "a", "/west/absent"}) {
    const Packet packet = read_packet(binary);
    EXPECT_EQ(packet.key, name);
    EXPECT_EQ(packet.value, packet.status == 0 ? "of " + name : "");
  }
}

TEST_F(Prefixes, ABase64KeyIsRoutedAndStrippedAsItsBytes) {
  Wire client = serve(three_pools_);
  const std::string plain = "L3dlc3QvYWJj";   // "/west/abc"
  const std::string binary = "L3dlc3QvYSBi";  // "/west/a b"
  for (const std::string& name : {plain, binary}) {
    EXPECT_EQ(client.ask("ms " + name + " 1 b k\r\nv"), "HD k" + name + " b");
    client.sends("mg " + name + " b v k\r\n").expects("VA 1 k" + name + " b\r\nv\r\n");
  }
  EXPECT_EQ(stored_on(2, "abc"), "v");
  EXPECT_EQ(server(2).connect().ask("mg YSBi b s"), "HD s1");
}

TEST_F(Prefixes, ADeadPoolDoesNotAffectTheOthers) {
  Wire client = serve(three_pools_);
  client.set("a", "v");
  client.set("/west/a", "v");
  server(1).freeze();
  Wire stuck = proxy_->connect();
  stuck.sends(set_command("s:a", "v"));
  client.sends("get a /west/a\r\n").expects(value_reply("a", "v") + value_reply("/west/a", "v") + "END\r\n");
  server(1).kill();
  EXPECT_THAT(stuck.line(), StartsWith("SERVER_ERROR"));
  client.sends("get a s:a /west/a\r\n")
      .expects(value_reply("a", "v") + value_reply("/west/a", "v") + "END\r\n");
  notice_failure("sessions", 0, "s:");
  EXPECT_EQ(http(admin_, "GET /readyz").status, 200);
}

TEST_F(Prefixes, APoolWithoutServersRefusesOtherKeysAndPrefixesNest) {
  Wire client = serve({R"(main: {listen: @main, prefixes: {"/a/": {pool: inner, strip: true}}})",
                       R"(inner: {servers: [@0], prefixes: {"x:": {pool: last, strip: true}}})",
                       "last: {servers: [@1]}"});
  EXPECT_EQ(client.set("/a/x:k", "v"), "STORED");
  EXPECT_EQ(stored_on(1, "k"), "v");
  EXPECT_EQ(client.get("/a/x:k"), "v");
  EXPECT_EQ(client.set("k", "v"), "SERVER_ERROR the key has none of the pool's prefixes");
  EXPECT_EQ(client.ask("get k"), "SERVER_ERROR the key has none of the pool's prefixes");
  EXPECT_EQ(http(admin_, "GET /readyz").status, 200);
}

TEST_F(Prefixes, FlushAndStatsVisitEachPoolOnce) {
  Wire client = serve(three_pools_);
  for (const std::string name : {"a", "s:a", "s:long:a", "/west/a"}) client.set(name, "v");
  EXPECT_EQ(client.stats().at("curr_items"), "4");
  EXPECT_EQ(client.ask("flush_all"), "OK");
  for (size_t i = 0; i < 3; ++i) EXPECT_EQ(server(i).stat("cmd_flush"), 1);

  edit({three_pools_[0], "sessions: {servers: [@1], allow_flush: false}", three_pools_[2]});
  EXPECT_EQ(client.ask("flush_all"), "CLIENT_ERROR flush_all not allowed");
  EXPECT_EQ(server(0).stat("cmd_flush"), 1);
}

TEST_F(Prefixes, ANewPrefixKeepsEveryHitAndCounter) {
  Wire client = serve(plain_);
  fill(1000);
  client.set("key1n", "41");
  EXPECT_THAT(edit(split_), HasSubstr("some keys now belong to another pool"));
  EXPECT_EQ(client.ask("incr key1n 1"), "42");
  EXPECT_EQ(client.ask("add key10 0 0 1\r\nx"), "NOT_STORED");
  EXPECT_EQ(client.ask("delete key11"), "DELETED");
  EXPECT_EQ(hits(*proxy_, 1000), 999);
  EXPECT_EQ(items_on({2, 3}), kOnes);

  EXPECT_TRUE(is_handing_over("main"));
  EXPECT_EQ(command({"rebalance", "--pool", "main"}).status, 0);
  proxy_->wait_for_log("the handover between pools has ended");
  EXPECT_EQ(items_on({0, 1}), 1000 - kOnes);
  EXPECT_EQ(hits(*proxy_, 1000), 999);
}

TEST_F(Prefixes, AtTheEndOfTheWindowUnusedKeysMoveSoThatNoneIsOldOnItsReturn) {
  timings_ += ", handover: {window: 100ms}";
  Wire client = serve(plain_);
  fill(1000);
  server(0).connect().set("somebody", "v");
  edit(split_);
  proxy_->wait_for_log("the handover between pools has ended");
  EXPECT_EQ(items_on({2, 3}), kOnes);
  EXPECT_EQ(stored_on(0, "somebody"), "v");
  client.ask("delete key1");
  client.set("key10", "new");
  timings_ = kPatient;
  edit(plain_);
  EXPECT_EQ(client.get("key1"), std::nullopt);
  EXPECT_EQ(client.get("key10"), "new");
  EXPECT_EQ(hits(*proxy_, 1000), 999);
}

TEST_F(Prefixes, APoolThatLeavesTheFileIsReadUntilItsWindowEndsAndFencedIfItComesBack) {
  timings_ += ", handover: {window: 1h}";
  Wire client = serve(split_);
  fill(1000);
  edit(plain_);
  EXPECT_EQ(client.get("key1"), "key1");
  EXPECT_EQ(status("ones/routes/leaving"), true);

  proxy_.reset();
  timings_ = kPatient + ", handover: {window: 0s}";
  client = serve(split_);
  edit(plain_);
  proxy_->wait_for_log("pool ones is no longer used");
  EXPECT_EQ(items_on({2, 3}), kOnes) << "its servers may have been put to other use";
  for (size_t i = 10; i < 20; ++i) client.ask("delete " + key(i));
  edit({split_[0], "ones: {servers: [@2, @3, @4]}"});
  for (size_t i = 10; i < 20; ++i) EXPECT_EQ(client.get(key(i)), std::nullopt);
}

TEST_F(Prefixes, AKeyThatChangesItsNameIsHandedOverToo) {
  Wire client = serve(plain_);
  fill(1000);
  edit({"main: {listen: @main, servers: [@0, @1], prefixes: {key1: {pool: ones, strip: true}}}", split_[1]});
  EXPECT_EQ(client.get("key12"), "key12");
  EXPECT_EQ(command({"rebalance"}).status, 0);
  EXPECT_EQ(stored_on(2, "23").value_or(stored_on(3, "23").value_or("")), "key123");
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
}

TEST_F(Prefixes, ARenamedPoolKeepsItsHandover) {
  Wire client = serve(plain_);
  fill(100);
  edit(split_);
  const auto renamed = [](const std::string& line) { return "front" + line.substr(4); };
  edit({renamed(split_[0]), split_[1]});
  EXPECT_EQ(client.get("key10"), "key10");
  client.set("key1", "new");
  edit(plain_);
  EXPECT_EQ(client.get("key1"), "new");
}

TEST_F(Prefixes, APoolThatOnlyRoutesMayLeaveAndComeBackWithinAWindow) {
  const auto through_router_to = [](const std::string& pool, const std::string& server) {
    return Lines{"main: {listen: @main, servers: [@0], prefixes: {k: r}}", "r: {prefixes: {k: " + pool + "}}",
                 pool + ": {servers: [" + server + "]}"};
  };
  Wire client = serve(through_router_to("x", "@1"));
  client.set("k", "old");
  edit(plain_);
  edit(through_router_to("y", "@2"));
  EXPECT_EQ(client.get("k"), "old");
  client.set("k", "new");
  edit(through_router_to("x", "@1"));
  EXPECT_EQ(client.get("k"), "new");
}

TEST_F(Prefixes, AKeyThatGoesToARandomPoolLeavesNoOldCopy) {
  Wire client = serve(plain_);
  client.set("key1", "old");
  edit({split_[0], "ones: {servers: [@2], placement: random}"});
  client.set("key1", "new");
  edit(plain_);
  EXPECT_EQ(client.get("key1"), std::nullopt);
}

TEST_F(Prefixes, AKeyThatIsTooLongForAStrippedPrefixHoldsUpNoWindow) {
  serve(three_pools_);
  Wire(other_).set(std::string(248, 'k'), "v");
  edit({"main: {listen: @main, servers: [@0]}", "sessions: {listen: @other, servers: [@1]}"});
  EXPECT_EQ(command({"rebalance"}).status, 0);
  proxy_->wait_for_log("the handover between pools has ended");
}

// The command is held up while it follows the pool that leaves, or before that pool's turn.
TEST_F(Prefixes, ARebalanceSucceedsIfAPoolThatHasLeftGoesMeanwhile) {
  for (const auto& [index, pool] : {std::pair(2UL, "west"), {0UL, "main"}}) {
    proxy_.reset();
    serve(three_pools_).set("/west/k", "v");
    edit({"main: {listen: @main, servers: [@0]}", "sessions: {listen: @other, servers: [@1]}"});
    server(index).freeze();
    Process slow({MCRING_BINARY, "rebalance", "--control", control_.host});
    proxy_->wait_for_log(fmt::format("pool {}: rebalancing", pool));
    slow.freeze();
    server(index).thaw();
    EXPECT_EQ(command({"rebalance"}).status, 0);
    proxy_->wait_for_log("pool west is no longer used");
    slow.signal(SIGCONT);
    EXPECT_EQ(slow.wait(), 0) << slow.errors();
    EXPECT_THAT(slow.output(), HasSubstr("pool west: its handover has ended"));
    EXPECT_EQ(server(0).connect().ask("delete /west/k"), "DELETED");
  }
}

TEST_F(Prefixes, TheNinthEditSaysThatItWaits) {
  serve(plain_);
  server(0).freeze();
  for (size_t i = 0; i <= 8; ++i) {
    const std::string log = edit(
        {fmt::format("main: {{listen: @main, servers: [@0, @1], prefixes: {{p{}: ones}}}}", i), split_[1]});
    EXPECT_EQ(log.find("new routes wait") != std::string::npos, i == 8) << log;
  }
  EXPECT_EQ(status("main/routes/edit_waits"), true);
  server(0).thaw();
  wait_until("it has taken effect", [this] { return status("main/routes/prefixes/0/prefix") == "p8"; });
}

TEST_F(Prefixes, AHandoverOutlastsARestart) {
  layout_.top_keys.push_back("state_dir: " + scratch_path("state").string());
  serve(plain_);
  fill(1000);
  edit(split_);
  proxy_->restart(SIGKILL);
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
  proxy_->connect().set("key1", "new");
  proxy_->stop(SIGTERM);
  write_file(proxy_->file(), file(plain_));
  proxy_->start();
  EXPECT_EQ(proxy_->connect().get("key1"), "new");
}

TEST_F(Prefixes, AnItemThatMovesAfterAKillStillEndsWithADelayedFlush) {
  layout_.top_keys.push_back("state_dir: " + scratch_path("state").string());
  Wire client = serve({"main: {listen: @main, servers: [@0]}"});
  client.set("key1", "v");
  ASSERT_EQ(client.ask("flush_all 1000"), "OK");
  proxy_->stop(SIGKILL);
  write_file(proxy_->file(),
             file({"main: {listen: @main, servers: [@0], prefixes: {key1: ones}}", "ones: {servers: [@2]}"}));
  proxy_->start();
  EXPECT_EQ(proxy_->connect().get("key1"), "v");
  EXPECT_THAT(server(2).connect().ask("mg key1 t"), ::testing::MatchesRegex("HD t[0-9]+"));
}

TEST_F(Prefixes, AHotKeyIsSpreadOverTheSameServersWithoutAMiss) {
  Wire client = serve({"main: {listen: @main, servers: [@0, @1, @2]}"});
  client.set("hot:count", "1");
  fill(100);
  edit({R"(main: {listen: @main, servers: [@0, @1, @2], prefixes: {"hot:": hot}})",
        "hot: {servers: [@0, @1, @2], replicas: {copies: all, read_from: least_loaded, write_acks: all}}"});
  EXPECT_EQ(client.ask("incr hot:count 1"), "2");
  EXPECT_EQ(command({"rebalance"}).status, 0);
  EXPECT_EQ(holders_of("hot:count"), 3);
  EXPECT_EQ(items(), 103) << "the other keys have one copy still";
  const auto reads = [this](size_t index) { return count(fmt::format("hot/servers/{}/hits", index)); };
  const std::array before{reads(0), reads(1), reads(2)};
  wait_until("two servers have answered for it", [&] {
    client.sends(repeated("get hot:count\r\n", 64))
        .expects(repeated(value_reply("hot:count", "2") + "END\r\n", 64));
    const std::array were_read = {reads(0) > before[0], reads(1) > before[1], reads(2) > before[2]};
    return std::ranges::count(were_read, true) >= 2;
  });
}

TEST_F(Prefixes, AMoveBetweenPoolsOnOneServerWaitsForItsLeftoversToGo) {
  timings_ += ", handover: {window: 0s}";
  Wire client = serve({"main: {listen: @main, servers: [@0]}"});
  fill(200);
  edit(plain_);
  for (size_t i = 0; i < 200; ++i) client.ask("delete " + key(i));
  const Lines shared = {R"(main: {listen: @main, servers: [@0, @1], prefixes: {key: all}})",
                        "all: {servers: [@0, @1], replicas: {copies: all}}"};
  EXPECT_THAT(edit(shared), HasSubstr("wait for `mcring rebalance --pool main`"));
  EXPECT_EQ(hits(*proxy_, 200), 0);
  EXPECT_EQ(command({"rebalance", "--pool", "main"}).status, 0);
  proxy_->wait_for_log("the handover between pools has ended");
  EXPECT_EQ(hits(*proxy_, 200), 0);
  EXPECT_EQ(count("all/requests"), 200);
}

TEST_F(Prefixes, EveryKindOfLinkComesAndGoesUnderLoadWithNoFailureAndNoLoss) {
  serve(plain_);
  const std::string main = "main: {listen: @main, servers: [@0, @1], ";
  const std::vector<Lines> files = {
      split_,
      {main + "prefixes: {key1: {pool: ones, strip: true}}, gutter: spare}", split_[1],
       "spare: {servers: [@4]}"},
      {main + "prefixes: {key1: ones, key2: ones}, mirror: canary}",
       "ones: {replicas: {pools: [east, west], prefer: west}}", "east: {servers: [@2]}",
       "west: {servers: [@3]}", "canary: {servers: [@5]}"},
      {"main: {listen: @main, servers: [@6], warm_from: old, also_invalidate: remote}",
       "old: {servers: [@0, @1]}", "remote: {servers: [@7]}"},
      {"main: {listen: @main, servers: [@6, @4], replicas: {copies: all}}"}};
  const std::vector<Operation> history = record([&](const RecordedLoad& load) {
    for (const Lines& next : files) {
      edit(next);
      load.wait_for_pipelines(200);
    }
  });
  EXPECT_THAT(violations(history), IsEmpty());
  EXPECT_THAT(losses(history), IsEmpty());
  for (const char* stat : {"handovers", "mirrored", "invalidations"})
    EXPECT_GT(proxy_->stat(stat), 0) << stat;
}

TEST_F(Prefixes, TheToolsFollowKeys) {
  serve(three_pools_);
  const auto tool = [this](const std::vector<std::string>& words) {
    std::vector<std::string> line = {MCRING_BINARY, words[0], "-c", proxy_->file()};
    line.insert(line.end(), words.begin() + 1, words.end());
    return run(line).output;
  };
  EXPECT_EQ(tool({"locate", "--pool", "main", "/west/k", "k"}),
            fmt::format("/west/k\t{}\t# pool west: prefix \"/west/\" is stripped, and leads to pool "
                        "west\nk\t{}\t# pool main\n",
                        server(2).address().text(), server(0).address().text()));
  EXPECT_THAT(tool({"ring"}), HasSubstr("  prefix \"s:\" leads to pool sessions\n"));
  EXPECT_THAT(command({"status"}).output, HasSubstr("  prefix \"s:\" leads to pool sessions\n"));
  EXPECT_EQ(status("main/routes/prefixes/0/strip"), true);
  EXPECT_EQ(http(admin_, "GET /locate.json?key=s:1").json().at_pointer("/main/pool"), "sessions");
  EXPECT_THAT(http(admin_, "GET /metrics").body,
              HasSubstr(R"(mcring_route_info{pool="main",key="prefixes",to="sessions"} 1)"));

  const std::filesystem::path next = scratch_path("next");
  write_file(next,
             file({R"(main: {listen: @main, servers: [@0], prefixes: {"s:": sessions}})", three_pools_[1]}));
  const std::string plan = run({MCRING_BINARY, "plan", proxy_->file(), next}).output;
  EXPECT_THAT(plan, HasSubstr("the keys with prefix \"s:long:\" move from pool west to pool sessions\n"));
  EXPECT_THAT(plan, HasSubstr("the keys with prefix \"/west/\" move from pool west to pool main\n"));
  EXPECT_THAT(plan, Not(HasSubstr("prefix \"s:\" move")));
}

}  // namespace
}  // namespace mcring::testing
