#include "integration/scaling.h"
#include "protocol/reply.h"
#include "support/frames.h"
#include "support/relay.h"

namespace mcring::testing {
namespace {

using Handover = FiveServers;

TEST_F(Handover, GrowingAndShrinkingUnderLoadMissesNothing) {
  constexpr size_t kFilled = 3000;
  start(4);
  fill(kFilled);
  under_load(
      [](Wire& client, size_t i) {
        const std::string name = key(i * 7 % kFilled);
        if (i % 10 == 0) {
          EXPECT_EQ(client.set(name, name), "STORED");
        }
        EXPECT_EQ(client.get(name), name);
      },
      [this] {
        for (const size_t count : {5, 4, 5, 3}) {
          EXPECT_THAT(scale_to(count), HasSubstr("of the keys have a new owner; handing them over for 10m"));
          wait_for_steps(kFilled);
        }
      });
  EXPECT_EQ(proxy_->stat("misses") + proxy_->stat("failed_writes"), 0);
  EXPECT_GT(proxy_->stat("handovers"), kFilled / 10);
}

TEST_F(Handover, WithAWindowOfZeroMovedKeysMiss) {
  start(4, {kPatient, "handover: {window: 0s}"});
  fill(1000);
  EXPECT_THAT(scale_to(5), HasSubstr("handover is off"));
  EXPECT_THAT(hits(*proxy_, 1000), ::testing::AllOf(::testing::Gt(680), ::testing::Lt(920)));
}

TEST_F(Handover, CoversAChangeOfWeightAndOfPlacement) {
  start(4, {kPatient, "placement: twemproxy-modula"});
  fill(1000);
  layout_.pool_keys.pop_back();
  proxy_->reload(layout_.yaml());
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
  std::string weighted = layout_.yaml();
  EXPECT_THAT(proxy_->reload(weighted.insert(weighted.size() - 2, ":5")), HasSubstr("changed weight"));
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
}

TEST_F(Handover, EveryCommandKeepsItsMeaning) {
  const std::vector<std::pair<std::string, std::string>> dialogues = {
      {"get {0}", "VALUE {0} 7 2\r\n10\r\nEND"},
      {"gat 50 {0}", "VALUE {0} 7 2\r\n10\r\nEND"},
      {"add {0} 0 0 1\r\nx", "NOT_STORED"},
      {"replace {0} 0 0 1\r\nx", "STORED"},
      {"append {0} 0 0 1\r\nx\r\nget {0}", "STORED\r\nVALUE {0} 7 3\r\n10x\r\nEND"},
      {"prepend {0} 0 0 1\r\nx\r\nget {0}", "STORED\r\nVALUE {0} 7 3\r\nx10\r\nEND"},
      {"incr {0} 5", "15"},
      {"decr {0} 1 noreply\r\nincr {0} 1", "10"},
      {"touch {0} 50", "TOUCHED"},
      {"cas {0} 0 0 1 99999\r\nx", "EXISTS"},
      {"delete {0}\r\nget {0}", "DELETED\r\nEND"},
      {"set {0} 0 -1 1\r\nx\r\nget {0}", "STORED\r\nEND"},
      {"mg {0} v f Oa", "VA 2 f7 Oa\r\n10"},
      {"mg {0} N30 v", "VA 2\r\n10"},
      {"mg {0} T50 s", "HD s2"},
      {"ms {0} 1 ME\r\nx", "NS"},
      {"ms {0} 1 MA\r\nx", "HD"},
      {"ma {0} v N0", "VA 2\r\n11"},
      {"md {0}\r\nmg {0}", "HD\r\nEN"},
      {"md {0} I\r\nmg {0} v", "HD\r\nVA 2 X W\r\n10"},
      {"get {0}\r\ndelete {0}\r\nget {0}", "VALUE {0} 7 2\r\n10\r\nEND\r\nDELETED\r\nEND"}};
  Wire client = start(4).connect();
  const std::vector<std::string> keys = keys_of_fifth(dialogues.size() + 1);
  for (const std::string& name : keys) ASSERT_EQ(client.ask("set " + name + " 7 0 2\r\n10"), "STORED");
  scale_to(5);
  for (size_t i = 0; i < dialogues.size(); ++i) {
    const auto& [request, reply] = dialogues[i];
    client.sends(fmt::format(fmt::runtime(request + "\r\n"), keys[i]))
        .expects(fmt::format(fmt::runtime(reply + "\r\n"), keys[i]))
        .and_nothing_more();
  }
  Wire binary = proxy_->connect();
  EXPECT_EQ(exchange(binary, {op::incr, keys.back(), network_order(1, 8) + network_order(0, 12)}).value,
            network_order(11, 8));
}

TEST_F(Handover, ATokenFromBeforeTheMoveGetsExistsEvenIfTheCountersAgree) {
  Wire client = start(4).connect();
  const std::string name = keys_of_fifth(1)[0];
  client.set(name, "v");
  scale_to(5);
  wait_until("the newcomer has been looked at", [this] { return servers_[4].stat("delete_hits") == 1; });
  // The original is given the very CAS value that its copy will get.
  const auto store_until = [](const Memcached& server, const std::string& stored, const std::string& reply) {
    wait_until("the counter gets there",
               [&] { return server.connect().ask("ms " + stored + " 1 c\r\nv") == reply; });
  };
  store_until(servers_[4], "other", "HD c9");
  store_until(*std::ranges::find_if(
                  servers_, [&](const Memcached& server) { return server.connect().get(name).has_value(); }),
              name, "HD c10");
  EXPECT_EQ(client.ask("cas " + name + " 0 0 1 10\r\nw"), "EXISTS");
  const std::string token = client.ask("mg " + name + " c").substr(4);
  EXPECT_EQ(client.ask("cas " + name + " 0 0 1 " + token + "\r\nw"), "STORED");
}

TEST_F(Handover, ACopyDoesNotOutliveItsOriginal) {
  Wire client = start(4).connect();
  const std::vector<std::string> keys = keys_of_fifth(3);
  client.set(keys[0], "v", 4);
  client.set(keys[1], "v", std::time(nullptr) + 40 * 86'400);
  client.set(keys[2], "v");
  scale_to(5);
  for (const std::string& name : keys) ASSERT_EQ(client.get(name), "v");
  EXPECT_NEAR(std::stoi(servers_[4].connect().ask("mg " + keys[1] + " t").substr(4)), 40 * 86'400 - 10, 10);
  EXPECT_THAT(servers_[4].connect().ask("me " + keys[2]), HasSubstr(" exp=-1 "));
  wait_until("the original expires", [&] {
    return std::none_of(servers_.begin(), servers_.end() - 1,
                        [&](const Memcached& server) { return server.connect().get(keys[0]); });
  });
  EXPECT_EQ(client.get(keys[0]), std::nullopt);
}

TEST_F(Handover, AnItemThatCannotBeCopiedIsChangedWhereItIs) {
  Wire client = start(4, {kPatient, "failover: none"}).connect();
  const std::vector<std::string> keys = keys_of_fifth(3);
  ASSERT_EQ(client.ask("mg " + keys[0] + " N30"), "HD W");
  client.set(keys[1], "1");
  client.ask("md " + keys[1] + " I");
  client.set(keys[2], "1");
  scale_to(5);
  EXPECT_EQ(client.ask("mg " + keys[0] + " N30"), "HD Z");
  EXPECT_EQ(client.ask("add " + keys[1] + " 0 0 1\r\nv"), "NOT_STORED");
  servers_[4].kill();
  EXPECT_EQ(client.ask("incr " + keys[2] + " 1"), "2");
  EXPECT_EQ(client.get(keys[2]), "2");
}

TEST_F(Handover, AClientStillGetsTheWinTokenOfABinaryKey) {
  const auto name = [](int i) { return fmt::format("IA0K{:04} b", i); };
  Wire client = start(4).connect();
  for (int i = 0; i < 100; ++i) {
    ASSERT_EQ(client.ask(fmt::format("ms IA0K{:04} 1 b\r\nv", i)), "HD");
    ASSERT_EQ(client.ask("md " + name(i) + " I"), "HD");
  }
  scale_to(5);
  for (int i = 0; i < 100; ++i) EXPECT_EQ(client.ask("mg " + name(i)), "HD X W");
  EXPECT_GT(servers_[4].stat("get_misses"), 0);
}

TEST_F(Handover, AnItemThatIsMarkedStaleCanBeSwapped) {
  Wire client = start(4).connect();
  const std::vector<std::string> keys = keys_of_fifth(2);
  for (const std::string& name : keys) {
    client.set(name, "old");
    client.ask("md " + name + " I");
  }
  scale_to(5);
  const auto token = [&client](const std::string& name) {
    return protocol::cas_in(client.sends("gets " + name + "\r\n").read_through("END\r\n"));
  };
  EXPECT_EQ(client.ask(fmt::format("cas {} 0 0 3 {}\r\nnew", keys[0], token(keys[0]))), "STORED");
  EXPECT_EQ(client.ask(fmt::format("ms {} 3 C{}\r\nnew", keys[1], token(keys[1]))), "HD");
  for (const std::string& name : keys) EXPECT_EQ(client.ask("mg " + name + " s"), "HD s3");
}

TEST_F(Handover, ACopyEndsWithADelayedFlush) {
  Wire client = start(4).connect();
  const std::string name = keys_of_fifth(1)[0];
  client.set(name, "v");
  client.ask("flush_all 100");
  scale_to(5);
  EXPECT_EQ(client.get(name), "v");
  EXPECT_NEAR(std::stoi(servers_[4].connect().ask("mg " + name + " t").substr(4)), 79, 20);
}

TEST_F(Handover, KeysThatDidNotMovePayNothing) {
  Wire client = start(4).connect();
  scale_to(5);
  wait_until("the newcomer has been looked at", [this] { return servers_[4].stat("delete_hits") == 1; });
  const uint64_t before = proxy_->stat(servers_[0].address(), "requests");
  const std::string name = proxy_->key_on(servers_[0].address());
  client.sends("get " + name + "\r\nincr " + name + " 1\r\n" + set_command(name, "v"))
      .expects("END\r\nNOT_FOUND\r\nSTORED\r\n");
  EXPECT_EQ(proxy_->stat(servers_[0].address(), "requests") - before, 3);
  EXPECT_EQ(servers_[4].stat("delete_misses"), 0);
}

TEST_F(Handover, ADeadFormerOwnerCostsAMissAndNotAnError) {
  Wire client = start(5, {kHasty, kQuickProbes, "read_errors: error"}).connect();
  const std::vector<std::string> keys = keys_of_fifth(20);
  for (const std::string& name : keys) client.set(name, "old");
  scale_to(4);
  servers_[4].freeze();
  for (const std::string& name : keys) client.sends("get " + name + "\r\n").expects("END\r\n");
  EXPECT_EQ(occurrences(proxy_->log(), "ejected"), 1);
  EXPECT_EQ(client.ask("delete " + keys[0]), "NOT_FOUND");

  servers_[4].thaw();
  proxy_->wait_for_log("is back");
  EXPECT_EQ(client.get(keys[0]), std::nullopt);
  EXPECT_EQ(client.get(keys[1]), "old");
}

TEST_F(Handover, FlushCoversFormerOwnersEvenOneThatIsDown) {
  Wire client = start(5, {kHasty, kQuickProbes}).connect();
  fill(200);
  scale_to(3);
  servers_[4].freeze();
  EXPECT_EQ(client.ask("flush_all"), "OK");
  EXPECT_EQ(hits(*proxy_, 200), 0);
}

TEST_F(Handover, ThereAndBackAgainIsNeverStale) {
  Wire client = start(4).connect();
  const std::vector<std::string> keys = keys_of_fifth(2);
  for (const std::string& name : keys) client.set(name, "first");
  scale_to(5);
  client.set(keys[0], "second");
  client.ask("delete " + keys[1]);
  scale_to(4);
  EXPECT_EQ(client.get(keys[0]), "second");
  EXPECT_EQ(client.get(keys[1]), std::nullopt);
}

TEST_F(Handover, CountersLoseNoIncrement) {
  Wire client = start(4, {kPatient, "handover: {rebalance: true}"}).connect();
  const std::vector<std::string> keys = keys_of_fifth(8);
  for (const std::string& name : keys) client.set(name, "0");
  under_load(
      [&keys](Wire& wire, size_t i) {
        EXPECT_THAT(wire.ask("incr " + keys[i % keys.size()] + " 1"), ::testing::MatchesRegex("[0-9]+"));
      },
      [this] {
        for (size_t round = 0; round < 30; ++round) {
          scale_to(5 - round % 3);
          wait_for_steps(round % 5 * 300);
        }
      });
  size_t total = 0;
  for (const std::string& name : keys) total += std::stoul(client.get(name).value_or("0"));
  EXPECT_EQ(total, steps_);
}

TEST_F(Handover, TheWindowClosesAndAReturnIsThenFenced) {
  start(5, {kPatient, "handover: {window: 200ms}"});
  fill(200);
  scale_to(4);
  proxy_->wait_for_log(servers_[4].address().text() + " may be switched off");
  EXPECT_LT(hits(*proxy_, 200), 200);
  EXPECT_EQ(proxy_->stat("former_servers"), 0);
  EXPECT_THAT(scale_to(5), HasSubstr("fenced off"));
}

TEST_F(Handover, ANewcomerWithItemsIsWarnedOf) {
  start(3);
  for (size_t i = 0; i < 10; ++i) servers_[4].connect().set(key(i), "old");
  scale_to(5);
  proxy_->wait_for_log(servers_[4].address().text() + " joins with 10 items");
  EXPECT_EQ(occurrences(proxy_->log(), "joins with"), 1);
}

TEST_F(Handover, OneMemcachedUnderANewAddressKeepsItsKeys) {
  const Relay other_way(servers_[0].address());
  start(2);
  fill(500);
  layout_.servers[0] = other_way.address();
  proxy_->reload(layout_.yaml());
  proxy_->wait_for_log("is the same memcached as");
  EXPECT_EQ(command({"rebalance"}).status, 0);
  EXPECT_EQ(hits(*proxy_, 500), 500);
}

}  // namespace
}  // namespace mcring::testing
