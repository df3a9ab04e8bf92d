#include <future>

#include "integration/fixture.h"
#include "support/relay.h"

namespace mcring::testing {
namespace {

class NeverStale : public ThreeServers {
 protected:
  // b_ misses more writes than the ledger holds. Returns a key whose old value it still has.
  std::string overflow(const std::string& policy) {
    Wire client =
        start({kHasty, kQuickProbes, "repair: {max_size: 2KiB, on_overflow: " + policy + "}"}).connect();
    const std::vector<std::string> keys = proxy_->keys_on(b_.address(), 100);
    client.set(keys.back(), "old");
    freeze_until_ejected(b_);
    for (const std::string& key : keys) EXPECT_EQ(client.set(key, "new"), "STORED");
    proxy_->wait_for_log("repair.max_size");
    b_.thaw();
    return keys.back();
  }
};

TEST_F(NeverStale, AnOwnerReturnsWithoutWhatChangedAndWithAllTheRest) {
  const std::vector<std::string> changes = {"set {} 0 0 1\r\n2", "set {} 0 0 1 noreply\r\n2",
                                            "add {} 0 0 1\r\n2", "delete {}",
                                            "incr {} 1",         "append {} 0 0 1\r\n2",
                                            "touch {} -1",       "gat -1 {}",
                                            "ms {} 1\r\n2",      "md {} q",
                                            "md {} I",           "ma {} N9",
                                            "mg {} T-1",         "mg {} N9"};
  Wire client = start({kHasty, kQuickProbes}).connect();
  const std::vector<std::string> keys = proxy_->keys_on(b_.address(), changes.size() + 1);
  for (const std::string& key : keys) client.set(key, "1");
  freeze_until_ejected(b_);
  Wire other = proxy_->connect();
  for (size_t i = 0; i < changes.size(); ++i)
    other.sends(fmt::format(fmt::runtime(changes[i]), keys[i]) + "\r\nmn\r\n").read_through("MN\r\n");
  other.get(keys.back());
  thaw_until_back(b_);
  for (size_t i = 0; i < changes.size(); ++i) EXPECT_EQ(client.get(keys[i]), std::nullopt) << changes[i];
  EXPECT_EQ(client.get(keys.back()), "1");
  EXPECT_EQ(b_.stat("cmd_flush"), 0);
}

TEST_F(NeverStale, BinaryKeysAreRepairedToo) {
  layout_.servers.pop_back();
  Wire client = start({kHasty, kQuickProbes}).connect();
  const auto key = [](int i) {
    return fmt::format("IA0K{:04}", i);
  };  // begins with a space and a line ending
  for (int i = 0; i < 20; ++i) {
    a_.connect().ask("ms " + key(i) + " 4 b\r\nleft");
    client.ask("ms " + key(i) + " 3 b\r\nold");
  }
  ASSERT_GT(b_.stat("curr_items"), 0);
  freeze_until_ejected(b_);
  for (int i = 0; i < 20; ++i) {
    EXPECT_THAT(client.ask("mg " + key(i) + " b s"), AnyOf("EN", "HD s3"));
    client.ask("md " + key(i) + " b");
  }
  thaw_until_back(b_);
  for (int i = 0; i < 20; ++i) EXPECT_EQ(client.ask("mg " + key(i) + " b"), "EN");
}

TEST_F(NeverStale, OnAStandInAClientStillGetsTheWinTokenOfABinaryKey) {
  Wire client = start({kHasty, kQuickProbes}).connect();
  freeze_until_ejected(b_);
  for (int i = 0; i < 60; ++i) {
    const std::string key = fmt::format("IA0K{:04}", i);
    ASSERT_EQ(client.ask("ms " + key + " 1 b\r\nv"), "HD");
    ASSERT_EQ(client.ask("md " + key + " b I"), "HD");
    EXPECT_EQ(client.ask("mg " + key + " b"), "HD X W");
    EXPECT_EQ(client.ask("mg " + key + " b"), "HD Z X");
  }
  EXPECT_GT(proxy_->stat("failovers"), 0);
}

TEST_F(NeverStale, AStandInForgetsAnEarlierOutage) {
  Wire client = start({kHasty, kQuickProbes}).connect();
  const std::string key = proxy_->key_on(b_.address(), a_.address());
  freeze_until_ejected(b_);
  client.set(key, "v2");
  EXPECT_EQ(proxy_->connect().get(key), "v2");
  thaw_until_back(b_);
  client.set(key, "v3");
  wait_until("the stand-in's copy is deleted", [&] { return !a_.connect().get(key); });
  a_.connect().set(key, "v2");  // as another proxy would have left it
  freeze_until_ejected(b_);
  EXPECT_EQ(client.get(key), std::nullopt);
}

TEST_F(NeverStale, AStandInForgetsTheKeysOfAnOwnerThatIsReplacedWhileOut) {
  layout_.servers.pop_back();
  Wire client = start({kPatient, kQuickProbes, "handover: {window: 0s}"}).connect();
  const std::vector<std::string> keys = proxy_->keys_on(b_.address(), 40);
  b_.kill();
  notice_failure_of(b_.address());
  for (const std::string& key : keys) ASSERT_EQ(client.set(key, "old"), "STORED");

  layout_.servers.back() = c_.address();
  proxy_->reload(layout_.yaml());
  const std::vector<std::string> moved = proxy_->keys_on(c_.address(), 200);
  for (const std::string& key : moved) ASSERT_EQ(client.set(key, "new"), "STORED");
  layout_.servers.pop_back();
  proxy_->reload(layout_.yaml());
  for (const std::string& key : keys) {
    // A key that went from the dead server straight to its stand-in is still good there.
    const bool has_changed = std::ranges::count(moved, key) > 0;
    EXPECT_EQ(client.get(key), has_changed ? std::nullopt : std::optional("old"s)) << key;
  }
}

TEST_F(NeverStale, AStandInThatRestartsGoesOnServing) {
  Wire client = start({kPatient, kQuickProbes}).connect();
  const std::string key = proxy_->key_on(b_.address(), a_.address());
  for (int i = 0; i < 50; ++i) a_.connect().set("raises-the-cas-value", "x");
  b_.kill();
  notice_failure_of(b_.address());
  client.set(key, "1");
  a_.start();
  wait_until("the close is seen", [this] { return proxy_->stat(a_.address(), "connections") == 0; });
  client.set(key, "2");
  EXPECT_EQ(client.get(key), "2");
}

TEST_F(NeverStale, AServerWithoutCasValuesDoesNotStandIn) {
  const Memcached no_cas({"-C"});
  layout_.servers = {no_cas.address(), b_.address()};
  Wire client = start({kPatient, kQuickProbes}).connect();
  const std::string key = proxy_->key_on(b_.address());
  no_cas.connect().set(key, "left over");
  b_.kill();
  notice_failure_of(b_.address());
  EXPECT_EQ(client.get(key), std::nullopt);
  proxy_->wait_for_log("cannot stand in");
}

TEST_F(NeverStale, AWriteThatLandsLateIsNeverRead) {
  Relay relay(a_.address());
  layout_.servers = {relay.address()};
  Wire slow = start({kHasty}).connect();
  slow.set("k", "first");
  relay.hold();
  EXPECT_EQ(slow.set("k", "late"), "SERVER_ERROR server timed out");

  Wire other = proxy_->connect();
  EXPECT_EQ(other.set("k", "newest"), "STORED");
  EXPECT_EQ(other.get("k"), std::nullopt);
  EXPECT_EQ(other.set("unaffected", "v"), "STORED");
  EXPECT_EQ(other.get("unaffected"), "v");
  const uint64_t sets = a_.stat("cmd_set");
  relay.release();
  wait_until("the key is repaired", [&] {
    EXPECT_EQ(other.get("k"), std::nullopt);
    return proxy_->stat("ledger_bytes") == 0;
  });
  EXPECT_EQ(a_.stat("cmd_set"), sets + 1) << "the late write did land";
  EXPECT_EQ(other.get("k"), std::nullopt);
  other.set("k", "again");
  EXPECT_EQ(slow.get("k"), "again");
}

TEST_F(NeverStale, AnOrphanThatNeverClosesIsResetInTheEnd) {
  Relay relay(a_.address());
  layout_.servers = {relay.address()};
  Wire client = start({kHasty}).connect();
  client.set("k", "first");
  relay.hold();
  client.set("k", "lost");
  proxy_->wait_for_log("did not drain");
  wait_until("the key is repaired", [this] { return proxy_->stat("ledger_bytes") == 0; });
  EXPECT_EQ(client.ask("add k 0 0 1\r\nx"), "STORED");
}

TEST_F(NeverStale, AWriteThatMayHaveRunIsNotSentAgain) {
  Relay relay(a_.address());
  layout_.servers = {relay.address()};
  Wire client = start().connect();
  client.set("n", "0");
  relay.hold();
  client.sends("incr n 1\r\n");
  wait_until("it is on its way", [&] { return relay.held() > 0; });
  relay.cut();
  client.expects("SERVER_ERROR connection to server closed\r\n");
  EXPECT_EQ(client.set("n", "5"), "STORED");
  EXPECT_EQ(a_.stat("incr_hits") + a_.stat("incr_misses"), 0);
}

TEST_F(NeverStale, FlushAllFailsWhileAServerIsOut) {
  Wire client = start({kHasty, kQuickProbes}).connect();
  freeze_until_ejected(b_);
  EXPECT_EQ(client.ask("flush_all"), "SERVER_ERROR flush_all did not reach every server");
  thaw_until_back(b_);
  EXPECT_EQ(client.ask("flush_all"), "OK");
}

TEST_F(NeverStale, AfterAnOverflowAServerStaysOutUntilFlushed) {
  const std::string key = overflow("stay_out");
  proxy_->wait_for_log("so it stays out");
  proxy_->wait_for_state(b_.address(), "overflowed");
  EXPECT_EQ(proxy_->connect().get(key), "new");
  b_.connect().ask("flush_all 3600");
  const uint64_t looks = b_.stat("cmd_get");
  wait_until("the proxy has looked twice more",
             [&] { return b_.stat("cmd_get") > looks + 2 || proxy_->stat("servers_ejected") == 0; });
  EXPECT_EQ(proxy_->stat("servers_ejected"), 1) << "a delayed flush has emptied nothing yet";
  EXPECT_EQ(b_.connect().get(key), "old");
  b_.connect().ask("flush_all");
  proxy_->wait_for_state(b_.address(), "up");
  EXPECT_EQ(proxy_->connect().get(key), std::nullopt);
}

TEST_F(NeverStale, OrUntilRestartedEmpty) {
  const std::string key = overflow("stay_out");
  proxy_->wait_for_log("so it stays out");
  b_.start();
  proxy_->wait_for_state(b_.address(), "up");
  EXPECT_EQ(proxy_->connect().get(key), std::nullopt);
}

TEST_F(NeverStale, OrIsFlushedIfTheOperatorChoseThat) {
  const std::string key = overflow("flush");
  proxy_->wait_for_state(b_.address(), "up");
  EXPECT_EQ(proxy_->connect().get(key), std::nullopt);
  EXPECT_EQ(b_.stat("cmd_flush"), 1);
}

TEST_F(NeverStale, UnlessTheOperatorChoseToServeStale) {
  const std::string key = overflow("serve_stale");
  proxy_->wait_for_state(b_.address(), "up");
  EXPECT_EQ(proxy_->connect().get(key), "old");
  EXPECT_THAT(proxy_->log(), HasSubstr("may serve old values"));
}

TEST_F(NeverStale, RepairFinishesUnderContinuousWrites) {
  start({"timeout: 2s", kQuickProbes, "repair: {max_size: 1GiB}"});
  freeze_until_ejected(b_);
  std::atomic<bool> done = false;
  auto writer = std::async(std::launch::async, [&] {
    Wire client = proxy_->connect();
    for (size_t next = 0; !done;) {
      std::string sets;
      for (int i = 0; i < 200; ++i) sets += set_command(fmt::format("always-new-{}", next++), "v");
      client.sends(sets).expects(repeated("STORED\r\n", 200));
    }
  });
  EXPECT_NO_THROW({
    wait_until("the ledger is long", [this] { return proxy_->stat(b_.address(), "ledger_keys") > 10'000; });
    thaw_until_back(b_);
    wait_until("it is repaired", [this] { return proxy_->stat("ledger_bytes") == 0; });
  });
  done = true;
  writer.get();
  EXPECT_GT(b_.stat("delete_misses"), 10'000);
}

}  // namespace
}  // namespace mcring::testing
