#include "integration/scaling.h"
#include "support/http.h"
#include "support/relay.h"

namespace mcring::testing {
namespace {

class Rebalance : public FiveServers {
 protected:
  // A proxy that knows only the present ring.
  size_t fresh_hits(size_t count) const {
    return hits(RunningProxy(Layout{layout_.servers, {kPatient}}), count);
  }
  double of_pool(const std::string& name, const std::string& labels = "") const {
    return metric(admin_, "mcring_" + name + "{pool=\"main\"" + labels + "}");
  }
};

TEST_F(Rebalance, LeavesEveryKeyOnceOnItsOwnerWithItsFlagsAndLife) {
  Wire client = start(4).connect();
  fill(3000, 500);
  const std::vector<std::string> moving = keys_of_fifth(2);
  client.ask("set " + moving[0] + " 77 0 1\r\nv");
  for (char letter = 'A'; letter <= 'Z'; ++letter)
    ASSERT_EQ(client.ask(fmt::format("ms IA{}K 1 b\r\nv", letter)), "HD");
  scale_to(5);
  client.set(moving[1], "newer");

  const Finished dry = command({"rebalance", "--dry-run"});
  EXPECT_THAT(dry.output, HasSubstr("would move"));
  EXPECT_EQ(proxy_->stat("handovers"), 0);
  const Finished real = command({"rebalance"});
  EXPECT_EQ(real.status, 0) << real.errors;
  EXPECT_THAT(real.errors, ::testing::ContainsRegex("100% .* keys .* MB .* keys/s .* left"));
  EXPECT_THAT(real.errors, Not(HasSubstr("["))) << "a bar is for a terminal";
  const std::string count = fmt::format(" {} keys", proxy_->stat("rebalanced_keys"));
  EXPECT_THAT(real.output, HasSubstr("moved" + count));
  EXPECT_THAT(dry.output, HasSubstr("would move" + count));
  EXPECT_EQ(of_pool("rebalanced_keys_total"), servers_[4].stat("curr_items") - 1);
  EXPECT_EQ(of_pool("handover_rings"), 0);

  EXPECT_EQ(fresh_hits(3000), 3000);
  EXPECT_EQ(items(), 3026);
  Wire fifth = servers_[4].connect();
  EXPECT_EQ(fifth.ask("mg " + moving[0] + " f t"), "HD f77 t-1");
  EXPECT_EQ(fifth.get(moving[1]), "newer");
  EXPECT_NEAR(std::stoi(fifth.ask("mg " + keys_of_fifth(3)[2] + " t").substr(4)), 449, 50);
  for (char letter = 'A'; letter <= 'Z'; ++letter)
    EXPECT_EQ(client.ask(fmt::format("mg IA{}K b", letter)), "HD");
}

TEST_F(Rebalance, SaysWhenARemovedServerMayBeSwitchedOff) {
  start(5);
  fill(2000);
  scale_to(4);
  EXPECT_THAT(command({"status"}).output, HasSubstr("keep " + servers_[4].address().text() + " running"));
  EXPECT_THAT(command({"rebalance"}).output,
              HasSubstr(servers_[4].address().text() + " may be switched off"));
  EXPECT_EQ(servers_[4].stat("curr_items"), 0);
  EXPECT_EQ(fresh_hits(2000), 2000);
  EXPECT_THAT(scale_to(5), Not(HasSubstr("window has closed")));
}

TEST_F(Rebalance, RunsByItselfIfTheFileSaysSo) {
  start(4, {kPatient, "handover: {rebalance: true}"});
  fill(2000);
  scale_to(5);
  proxy_->wait_for_log("rebalance done");
  EXPECT_EQ(fresh_hits(2000), 2000);
  EXPECT_EQ(items(), 2000);
}

TEST_F(Rebalance, AfterTheWindowLeftoversAreDeletedAndNotCopied) {
  start(4, {kPatient, "handover: {window: 1ms}"});
  fill(1000);
  scale_to(5);
  proxy_->wait_for_log("the handover has ended");
  EXPECT_THAT(command({"rebalance"}).output, HasSubstr("moved 0 keys"));
  EXPECT_EQ(servers_[4].stat("curr_items"), 0);
  EXPECT_EQ(items(), hits(*proxy_, 1000));
  EXPECT_LT(items(), 950);
}

TEST_F(Rebalance, KeepsToItsRateHoldsTheWindowOpenAndCanBeInterrupted) {
  start(5, {kPatient, "handover: {rate: 1kB}"});
  fill(20'000);
  scale_to(4);
  const Clock::time_point began = Clock::now();
  Process slow({MCRING_BINARY, "rebalance", "--control", control_.host});
  wait_until("it has begun", [this] { return proxy_->stat("rebalanced_keys") > 0; });
  layout_.pool_keys[1] = "handover: {rate: 1kB, window: 1ms}";
  proxy_->reload(layout_.yaml());
  wait_until("it goes on", [this, before = proxy_->stat("rebalanced_keys")] {
    return proxy_->stat("rebalanced_keys") > before + 5;
  });
  EXPECT_EQ(of_pool("handover_rings"), 1);
  EXPECT_EQ(of_pool("rebalance_running"), 1);
  EXPECT_GT(of_pool("rebalance_keys", ",stage=\"found\""), 2000);
  const uint64_t moved = proxy_->stat("rebalanced_keys");
  EXPECT_LT(moved * 60, 1000 * (1 + (Clock::now() - began) / 1s) + 100) << "an item here takes over 60 bytes";

  layout_.pool_keys[1] = "handover: {rate: 1kB}";
  proxy_->reload(layout_.yaml());
  slow.signal(SIGINT);
  EXPECT_EQ(slow.wait(), 1);
  EXPECT_THAT(slow.errors(), HasSubstr("safe to run again"));
  layout_.pool_keys.pop_back();
  proxy_->reload(layout_.yaml());
  EXPECT_EQ(command({"rebalance"}).status, 0);
  EXPECT_EQ(fresh_hits(20'000), 20'000);
  EXPECT_EQ(items(), 20'000);
}

TEST_F(Rebalance, ItsCountsAddUpWhenARingEditStartsItAfresh) {
  start(5, {kPatient, "handover: {rate: 1kB, rebalance: true}"});
  fill(2000);
  scale_to(4);
  wait_until("it has begun", [this] { return proxy_->stat("rebalanced_keys") > 0; });
  layout_.pool_keys[1] = "handover: {rebalance: true}";
  scale_to(3);
  proxy_->wait_for_log("rebalance done");
  EXPECT_EQ(of_pool("rebalance_keys", ",stage=\"done\""), proxy_->stat("rebalanced_keys"));
}

TEST_F(Rebalance, WaitsForABusyCrawler) {
  start(5);
  fill(1000);
  scale_to(4);
  Wire fifth = servers_[4].connect();
  ASSERT_EQ(fifth.ask("lru_crawler sleep 1000000"), "OK");
  for (size_t i = 0; i < 3000; ++i) fifth.set(fmt::format("mcring:padding{}", i), "v");
  fifth.sends("lru_crawler metadump all\r\n");
  wait_until("it crawls", [this] { return servers_[4].stat("lru_crawler_running") == 1; });
  Process waiting({MCRING_BINARY, "rebalance", "--control", control_.host});
  wait_until("it has asked", [this] { return servers_[4].stat("delete_hits") > 0; });
  ASSERT_EQ(servers_[4].connect().ask("lru_crawler sleep 0"), "OK");
  EXPECT_EQ(waiting.wait(), 0);
  EXPECT_EQ(fresh_hits(1000), 1000);
}

TEST_F(Rebalance, OnlyOneOfTwoProxiesWalksASource) {
  start(5, {kPatient, "handover: {rebalance: true, rate: 10kB}"});
  Layout other{layout_.servers, layout_.pool_keys};
  RunningProxy second(other);
  fill(1000);
  scale_to(4);
  wait_until("the first has begun", [this] { return proxy_->stat("rebalanced_keys") > 0; });
  other.servers = layout_.servers;
  second.reload(other.yaml());
  wait_until("the second waits", [this] { return servers_[4].connect().get("mcring:rebalance") != "held"; });
  second.wait_for_log(servers_[4].address().text() + " has been walked by another proxy");
  second.wait_for_log("rebalance done: moved 0 keys");
  EXPECT_EQ(hits(second, 1000), 1000);
}

TEST_F(Rebalance, FailsClearlyAndLosesNothingWhenTheNewOwnerIsDown) {
  start(4, {kPatient, kQuickProbes});
  fill(1000);
  servers_[4].kill();
  scale_to(5);
  const Finished failed = command({"rebalance"});
  EXPECT_EQ(failed.status, 1);
  EXPECT_THAT(failed.errors, HasSubstr(servers_[4].address().text() + ": it is out"));
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
  EXPECT_THAT(command({"rebalance", "--pool", "other"}).errors, HasSubstr("use one of: main"));
  EXPECT_EQ(http(admin_, "POST /rebalance/start?pool=main").status, 405);
}

// The fifth server is cut off with a write on its way there, and is then removed.
class Skipped : public Rebalance {
 protected:
  void remove_while_out(const std::string& handover) {
    layout_.pool_keys = {kHasty, kQuickProbes, "handover: " + handover};
    use_first(4);
    layout_.servers.push_back(relay_.address());
    Wire client = proxy_.emplace(layout_).connect();
    keys_ = proxy_->keys_on(relay_.address(), 3);
    for (const std::string& name : keys_) client.set(name, "old");
    relay_.black_hole();
    ASSERT_THAT(client.sends(set_command(keys_[0], "late")).line(), StartsWith("SERVER_ERROR"));
    proxy_->wait_for_state(relay_.address(), "ejected");
    scale_to(4);
  }
  std::string rejoin() {
    layout_.servers.push_back(relay_.address());
    return proxy_->reload(layout_.yaml());
  }

  Relay relay_{servers_[4].address()};
  std::vector<std::string> keys_;
};

TEST_F(Skipped, AServerCanJoinAgainWithinItsWindow) {
  remove_while_out("{}");
  const Finished rebalance = command({"rebalance"});
  EXPECT_EQ(rebalance.status, 0);
  EXPECT_THAT(rebalance.output, HasSubstr("its keys are left behind"));
  EXPECT_THAT(rebalance.output, HasSubstr("may be switched off, but not put to other use"));
  EXPECT_THAT(command({"status"}).output, Not(HasSubstr(" running")));
  Wire client = proxy_->connect();
  client.set(keys_[0], "new");
  client.set(keys_[1], "new");

  relay_.release();
  EXPECT_THAT(rejoin(), Not(HasSubstr("old values")));
  proxy_->wait_for_state(relay_.address(), "up");
  wait_until("it is repaired", [this] { return proxy_->stat("ledger_bytes") == 0; });
  EXPECT_THAT(client.get(keys_[0]), AnyOf("new", std::nullopt));
  EXPECT_THAT(client.get(keys_[1]), AnyOf("new", std::nullopt));
  EXPECT_EQ(client.get(keys_[2]), "old") << "it has not changed";
}

TEST_F(Skipped, AServerWhoseLedgerOverflowsIsNoErrorAndStaysOutIfItJoins) {
  remove_while_out("{}");
  layout_.pool_keys.emplace_back("repair: {max_size: 1kB}");
  proxy_->reload(layout_.yaml());
  EXPECT_EQ(command({"rebalance"}).status, 0);
  fill(500);
  proxy_->wait_for_log("has been removed, and has missed too many writes");
  EXPECT_THAT(proxy_->log(), Not(HasSubstr("error: ")));
  rejoin();
  relay_.release();
  proxy_->wait_for_log("answers again but may hold old values");
  EXPECT_EQ(proxy_->connect().get(keys_[1]), keys_[1]);
}

TEST_F(Skipped, TheWindowClosesForTheServersThatWereScanned) {
  remove_while_out("{}");
  scale_to(3);
  EXPECT_EQ(proxy_->stat("former_servers"), 2);
  EXPECT_THAT(command({"rebalance"}).output,
              HasSubstr(servers_[3].address().text() + " may be switched off"));
  EXPECT_EQ(proxy_->stat("former_servers"), 1);
  EXPECT_EQ(proxy_->stat("former_rings"), 1);

  layout_.pool_keys.back() = "handover: {window: 1ms}";
  proxy_->reload(layout_.yaml());
  proxy_->wait_for_log("the handover has ended");
  EXPECT_THAT(scale_to(4), Not(HasSubstr("fenced off")));
  EXPECT_THAT(rejoin(), HasSubstr("keys may return to " + relay_.address().text() + ", where"));
}

TEST_F(Skipped, AServerThatComesBackIsScannedIfTheFileSaysSo) {
  remove_while_out("{rebalance: true}");
  proxy_->wait_for_log("rebalance done");
  EXPECT_THAT(command({"rebalance", "--dry-run"}).output, HasSubstr("would move 0 keys"));
  relay_.release();
  proxy_->wait_for_log("the handover has ended");
  EXPECT_EQ(occurrences(proxy_->log(), ": rebalancing"), 2) << "a dry run starts no real one";
  EXPECT_EQ(servers_[4].stat("curr_items"), 0);
  EXPECT_EQ(proxy_->connect().get(keys_[2]), "old");
}

TEST_F(Rebalance, GivesEveryKeyAllItsCopies) {
  start(4, {kPatient, "replicas: {copies: 2}"});
  fill(1000);
  layout_.pool_keys[1] = "replicas: {copies: 3}";
  scale_to(5);
  EXPECT_EQ(command({"rebalance"}).status, 0);
  EXPECT_EQ(items(), 3000);
  servers_[0].kill();
  servers_[1].kill();
  EXPECT_EQ(hits(*proxy_, 1000), 1000);
}

}  // namespace
}  // namespace mcring::testing
