#include <atomic>
#include <future>

#include "integration/fixture.h"

namespace mcring::testing {
namespace {

class Reload : public ThreeServers {};

size_t open_files(pid_t pid) {
  const std::filesystem::directory_iterator files(fmt::format("/proc/{}/fd", pid));
  return static_cast<size_t>(std::distance(begin(files), end(files)));
}

TEST_F(Reload, AddsAServerAndKeepsTheOthersConnections) {
  Wire client = start().connect();
  client.stats();
  const Memcached added;
  layout_.servers.push_back(added.address());
  EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("server " + added.address().text() + " added"));

  const std::string key = proxy_->key_on(added.address());
  EXPECT_EQ(client.set(key, "v"), "STORED");
  EXPECT_EQ(added.connect().get(key), "v");
  client.stats();
  wait_until("the newcomer has been looked at", [&] { return added.stat("delete_hits") == 1; });
  EXPECT_EQ(proxy_->stat(a_.address(), "connects"), 2) << "the client's worker's, and the control thread's";
}

TEST_F(Reload, ARemovedServerAnswersWhatItHasAndIsThenLetGo) {
  Wire client = start({kPatient, "handover: {window: 50ms}"}).connect();
  const std::string key = proxy_->key_on(c_.address());
  client.set(key, "v");
  c_.freeze();
  client.sends("get " + key + "\r\n");
  wait_until("it is under way", [this] { return proxy_->stat(c_.address(), "requests") == 2; });
  layout_.servers.pop_back();
  proxy_->reload(layout_.yaml());
  c_.thaw();
  client.expects(value_reply(key, "v") + "END\r\n");
  wait_until("the proxy hangs up", [this] { return c_.stat("curr_connections") == 1; });
}

TEST_F(Reload, KeepsHealthAndLedgerEvenThroughARename) {
  Wire client = start({kHasty, kQuickProbes}).connect();
  const std::string key = proxy_->key_on(b_.address());
  client.set(key, "old");
  freeze_until_ejected(b_);
  client.set(key, "new");
  EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("nothing changed"));
  EXPECT_EQ(client.get(key), "new");

  std::string renamed = layout_.yaml();
  proxy_->reload(renamed.replace(renamed.find("main"), 4, "other"));
  EXPECT_EQ(client.stats("proxy").at("pool"), "other");
  EXPECT_EQ(proxy_->stat("servers_ejected"), 1);
  thaw_until_back(b_);
  EXPECT_EQ(client.get(key), std::nullopt);
}

TEST_F(Reload, SettingsReachOpenConnectionsAndThreadsNeedARestart) {
  Wire client = start().connect();
  client.and_nothing_more();
  layout_.pool_keys.emplace_back("max_value: 4");
  layout_.top_keys = {"threads: 3", "max_memory: 64MiB"};
  const std::string log = proxy_->reload(layout_.yaml());
  EXPECT_THAT(log, HasSubstr("max_value changed from 32MiB to 4B"));
  EXPECT_THAT(log, HasSubstr("threads changed from 2 to 3, which needs a restart"));
  EXPECT_EQ(client.set("k", "12345"), "SERVER_ERROR object too large for cache");
  EXPECT_EQ(proxy_->stat("memory_limit"), 64 << 20);
  EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("needs a restart"));
}

TEST_F(Reload, ListenersAndPoolsComeAndGoWithoutDroppingClients) {
  Wire first = start().connect();
  first.set("k", "v");
  const Address old_address = std::exchange(layout_.listen, free_address());
  const Address extra = free_address();
  proxy_->reload(layout_.yaml() + fmt::format("  extra: {{listen: '{}', servers: ['{}'], {}}}\n",
                                              extra.text(), a_.address().text(), kPatient));
  EXPECT_FALSE(try_connect(old_address).is_open());
  EXPECT_EQ(Wire(layout_.listen).get("k"), "v");
  Wire second(extra);
  EXPECT_EQ(second.set("j", "w"), "STORED");

  EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("pool extra removed"));
  EXPECT_FALSE(try_connect(extra).is_open());
  EXPECT_EQ(first.get("k"), "v");
  EXPECT_EQ(second.get("j"), "w");
}

TEST_F(Reload, ABrokenFileChangesNothing) {
  Wire client = start().connect();
  client.set("k", "v");
  layout_.servers.pop_back();
  layout_.pool_keys = {"timout: 1s"};
  EXPECT_THAT(proxy_->reload(layout_.yaml()),
              HasSubstr(proxy_->file() + ":5:5: pools.main: unknown key \"timout\""));
  EXPECT_THAT(proxy_->reload(""), HasSubstr("reload failed"));
  EXPECT_EQ(client.get("k"), "v");
  EXPECT_EQ(proxy_->stat("servers"), 3);
  EXPECT_EQ(proxy_->stat("failed_reloads"), 2);
}

TEST_F(Reload, AListenerThatCannotBeBoundChangesNothing) {
  start();
  const Address fresh = free_address();
  layout_.listen = fresh;
  layout_.servers.pop_back();
  const std::string log =
      proxy_->reload(layout_.yaml() + fmt::format("  extra:\n    listen: {}\n    servers: [{}]\n",
                                                  c_.address().text(), a_.address().text()));
  EXPECT_THAT(
      log, HasSubstr(fmt::format("{}:11:13: pools.extra.listen: cannot listen on {}: Address already in use",
                                 proxy_->file(), c_.address().text())));
  EXPECT_FALSE(try_connect(fresh).is_open());
  EXPECT_EQ(proxy_->stat("servers"), 3);
}

TEST_F(Reload, NoRequestFailsAndNothingLeaksWhileReloadsFollowEachOther) {
  start();
  std::atomic<bool> done = false;
  std::atomic<size_t> rounds = 0;
  const auto load = [&](int number) {
    std::string request;
    for (int i = 0; i < 20; ++i)
      request += fmt::format("set {0}:{1} 0 0 1\r\nx\r\nmg {0}:{1} q\r\n", number, i);
    Wire client = proxy_->connect();
    for (; !done; ++rounds) {
      if (number == 0) client = proxy_->connect();
      const std::string replies = client.sends(request + "mn\r\n").read_through("MN\r\n");
      ASSERT_EQ(replies.size(), 20 * 8 + 4 * occurrences(replies, "HD\r\n") + 4) << replies;
      ASSERT_EQ(occurrences(replies, "STORED\r\n"), 20) << replies;
    }
  };
  std::vector<std::future<void>> clients;
  clients.reserve(4);
  for (int number = 0; number < 4; ++number) clients.push_back(std::async(std::launch::async, load, number));

  size_t warm_memory = 0;
  const auto reload = [&](int round) {
    layout_.servers = {a_.address(), (round % 2 == 0 ? b_ : c_).address()};
    layout_.pool_keys = {kPatient, round % 3 == 0 ? "placement: vnode" : "placement: dalli"};
    EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("reloaded"));
    wait_until("the clients move on", [&, before = rounds.load()] { return rounds > before + 4; });
    if (round == 50) warm_memory = proxy_->process().memory("VmRSS");
  };
  EXPECT_NO_THROW(for (int round = 0; round < 150; ++round) reload(round));
  done = true;
  for (std::future<void>& client : clients) client.get();

  EXPECT_EQ(proxy_->stat("failed_reads") + proxy_->stat("failed_writes"), 0);
  // Each of the four event loops has four descriptors of its own.
  wait_until("old connections close", [this] { return open_files(proxy_->process().pid()) < 13 + 4 * 4; });
  EXPECT_TRUE(kSanitized || proxy_->process().memory("VmRSS") < warm_memory + (4 << 20));
}

}  // namespace
}  // namespace mcring::testing
