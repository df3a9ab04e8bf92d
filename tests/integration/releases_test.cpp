// What differs between memcached's releases. `./dev matrix` runs these against each, and against a mix.
#include "integration/scaling.h"

namespace mcring::testing {
namespace {

using protocol::Feature;

class Releases : public ThreeServers {
 protected:
  static std::string cas_of(const Memcached& server, const std::string& key) {
    const std::string line = server.connect().ask("gets " + key);
    return line.substr(line.rfind(' ') + 1);
  }
};

TEST_F(Releases, AKeyCalledNoreplyIsDeletedAndRepairedLikeAnyOther) {
  layout_.servers = {a_.address()};
  Wire client = start({kHasty, kQuickProbes}).connect();
  EXPECT_EQ(client.ask("delete noreply"), "NOT_FOUND");
  client.set("noreply", "v");
  EXPECT_EQ(client.get("noreply"), "v");
  freeze_until_ejected(a_);
  EXPECT_THAT(client.ask("delete noreply"), StartsWith("SERVER_ERROR"));
  thaw_until_back(a_);
  EXPECT_EQ(a_.connect().get("noreply"), std::nullopt);
}

TEST_F(Releases, AnOversizedExpiryGetsTheServersOwnAnswerAndNothingElseHappens) {
  layout_.servers = {a_.address()};
  Wire client = start({kPatient, kQuickProbes}).connect();
  for (const std::string command : {"touch k 1800000000000", "gat 1800000000000 k"}) {
    client.sends(command + "\r\n" + set_command("next", "v"));
    client.expects(a_.connect().ask(command) + "\r\nSTORED\r\n");
  }
  EXPECT_EQ(proxy_->stat(a_.address(), "connects"), 1);
  EXPECT_EQ(proxy_->stat("ejections"), 0);
}

TEST_F(Releases, AnOldCopyThatItsServerMovesInMemoryStaysOld) {
  const Memcached stand_in({"-o", "slab_automove=0"});
  layout_.servers = {stand_in.address(), b_.address()};
  Wire client = start({kPatient, kQuickProbes}).connect();
  const std::vector<std::string> keys = proxy_->keys_on(b_.address(), 2);
  // The old copy is on its slab class's first page, and the other pages have room for it.
  Wire direct = stand_in.connect();
  const std::string large(70'000, 'o');
  direct.set(keys[0], large);
  for (int i = 0; i < 60; ++i) direct.set(fmt::format("n{}", i), large);
  for (int i = 0; i < 60; ++i) direct.ask(fmt::format("delete n{}", i));
  client.set(keys[0], "new");
  b_.kill();
  notice_failure_of(b_.address());
  client.get(keys[1]);  // The fence is noted.

  std::string slab_class;
  for (const auto& [name, value] : direct.stats("slabs")) {
    if (name.ends_with(":total_pages") && std::stoi(value) > 2) slab_class = name.substr(0, name.find(':'));
  }
  wait_until("the item has moved", [&] {
    direct.ask("slabs reassign " + slab_class + " 0");
    return stand_in.stat("slab_reassign_rescues") > 0;
  });
  ASSERT_EQ(direct.get(keys[0]), large);
  EXPECT_TRUE(client.get(keys[0]) == std::nullopt);
}

TEST_F(Releases, AConditionalReadIsNotJudgedByAnotherCopy) {
  layout_.servers.pop_back();
  Wire client =
      start({kPatient, kQuickProbes, "replicas: {copies: 2, write_acks: 2, read_from: least_loaded}"})
          .connect();
  const std::string key = proxy_->key_on(a_.address());
  a_.connect().set("one-ahead", "x");
  client.set(key, "old");
  const std::string token = cas_of(a_, key);
  client.set(key, "new");
  ASSERT_EQ(cas_of(b_, key), token) << "the second copy gives the new value the old one's token";
  const std::string read = fmt::format("mg {} v C{}\r\n", key, token);
  for (int i = 0; i < 100; ++i) client.sends(read).expects("VA 3\r\nnew\r\n");
  a_.kill();
  notice_failure_of(a_.address());
  client.sends(read).expects("VA 3\r\nnew\r\n");
}

TEST_F(Releases, AChosenCasValueSurvivesAHandoverAndADeadReplica) {
  layout_.servers = {a_.address()};
  Wire client = start({kPatient, kQuickProbes}).connect();
  if (!a_.has(Feature::chosen_cas)) {
    EXPECT_THAT(client.ask("ms k 1 E5000\r\n1"),
                HasSubstr(a_.has(Feature::meta) ? "invalid flag" : "need memcached 1.6.13"));
    return;
  }
  ASSERT_EQ(client.ask("ms k 1 E5000\r\n1"), "HD");
  layout_.servers = {b_.address()};
  proxy_->reload(layout_.yaml());
  EXPECT_EQ(client.ask("mg k c"), "HD c5000");
  EXPECT_EQ(cas_of(b_, "k"), "5000");

  layout_.servers = {b_.address(), c_.address()};
  layout_.pool_keys.emplace_back("replicas: {copies: 2}");
  proxy_->reload(layout_.yaml());
  const std::string key = proxy_->key_on(b_.address());
  client.set(key, "1");
  ASSERT_EQ(client.ask("ma " + key + " E6000"), "HD");
  b_.kill();
  EXPECT_EQ(client.ask("mg " + key + " c"), "HD c6000");
}

TEST_F(Releases, ARefusedFlushDoesNotShortenTheLifeOfCopies) {
  const Memcached from({"-F"});
  layout_.servers = {from.address()};
  Wire client = start().connect();
  client.set("k", "v");
  EXPECT_EQ(client.ask("flush_all 20"), "CLIENT_ERROR flush_all not allowed");
  layout_.servers = {b_.address()};
  proxy_->reload(layout_.yaml());
  EXPECT_EQ(client.get("k"), "v");
  EXPECT_THAT(b_.connect().ask("me k"), HasSubstr(" exp=-1 "));
}

// Servers take the releases in turn, so with several this is a fleet in the middle of an upgrade.
class RollingUpgrade : public FiveServers {};

TEST_F(RollingUpgrade, KeepsItsKeysThroughAnOutageAHandoverAndARebalance) {
  constexpr size_t kCount = 2000;
  start(4, {kPatient, kQuickProbes});
  fill(kCount);
  Wire client = proxy_->connect();
  for (size_t i = 0; i < 4; ++i) {
    SCOPED_TRACE(servers_[i].connect().ask("version"));
    const std::vector<std::string> keys = proxy_->keys_on(servers_[i].address(), 40);
    for (const std::string& name : keys) servers_[(i + 1) % 4].connect().set(name, "left over");
    servers_[i].kill();
    wait_until("it is ejected", [&] { return !client.get(keys[0]) && proxy_->stat("servers_ejected") == 1; });
    for (const std::string& name : keys) {
      EXPECT_EQ(client.ask("add " + name + " 0 0 1\r\n1"), "STORED");
      EXPECT_EQ(client.ask("incr " + name + " 1"), "2");
      servers_[(i + 1) % 4].connect().ask("delete " + name);
    }
    servers_[i].start();
    wait_until("all is repaired",
               [&] { return proxy_->stat("servers_ejected") + proxy_->stat("ledger_bytes") == 0; });
    fill(kCount);
  }

  // Keys move between every pair of releases, first as they are read and then by the rebalancer.
  layout_.pool_keys.emplace_back("placement: rendezvous");
  scale_to(5);
  EXPECT_EQ(hits(*proxy_, kCount / 2), kCount / 2);
  EXPECT_GT(proxy_->stat("handovers"), kCount / 4);
  const Finished rebalance = command({"rebalance"});
  ASSERT_EQ(rebalance.status, 0) << rebalance.output << rebalance.errors;
  EXPECT_GT(proxy_->stat("rebalanced_keys"), kCount / 4);
  EXPECT_EQ(proxy_->stat("former_rings"), 0);
  EXPECT_EQ(hits(*proxy_, kCount), kCount);
  EXPECT_EQ(items(), kCount);

  // The first server is replaced by one of the last release, and no key is lost.
  layout_.servers.erase(layout_.servers.begin());
  proxy_->reload(layout_.yaml());
  ASSERT_EQ(command({"rebalance"}).status, 0);
  servers_[0].upgrade_to(memcached_programs().back());
  scale_to(5);
  EXPECT_EQ(hits(*proxy_, kCount), kCount);
}

TEST_F(RollingUpgrade, ReplicasOnAnyReleaseKeepACounter) {
  Wire client = start(5, {kPatient, kQuickProbes, "replicas: {copies: 5, write_acks: 5}"}).connect();
  client.set("n", "0");
  for (int i = 1; i <= 5; ++i) EXPECT_EQ(client.ask("incr n 1"), std::to_string(i));
  for (const Memcached& server : servers_) EXPECT_EQ(server.connect().get("n"), "5");
}

}  // namespace
}  // namespace mcring::testing
