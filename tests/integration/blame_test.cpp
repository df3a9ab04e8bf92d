// A healthy server is not blamed for an error line that it sent, a command that it lacks, or the proxy's
// pause.
#include "integration/scaling.h"

namespace mcring::testing {
namespace {

class Blame : public FiveServers {
 protected:
  // The first server is one that the test plays.
  Wire start_with(const ScriptedServer& server, std::vector<std::string> keys) {
    layout_.servers = {server.address()};
    layout_.pool_keys = std::move(keys);
    return proxy_.emplace(layout_).connect();
  }
};

TEST_F(Blame, AServerWithoutMemoryForLargeReadsStillServesTheSmallOnes) {
  const Memcached server({"-m", "12", "-o",
                          fmt::format("ext_page_size=8,ext_path={}:128m,ext_wbuf_size=2,ext_item_age=0,"
                                      "ext_recache_rate=0,ext_max_sleep=1000",
                                      scratch_path("extstore").string())});
  Wire direct = server.connect();
  std::string large_read = "get";
  for (uint64_t i = 0; i < 60; ++i) {
    ASSERT_EQ(direct.set(key(i), std::string(400'000, 'x')), "STORED");
    wait_until("it is on disk", [&] { return server.stat("extstore_objects_written") > i; });
    large_read += " " + key(i);
  }
  layout_.servers = {server.address()};
  layout_.pool_keys = {kPatient, kQuickProbes};
  layout_.top_keys = {"threads: 1", "max_memory: 2GiB"};
  proxy_.emplace(layout_).connect().set("small", "v");
  // A new client's first 64 keys go out together, and these values take twice the server's memory.
  under_load([](Wire& client, size_t /*step*/) { ASSERT_EQ(client.get("small"), "v"); },
             [&] {
               for (int round = 0; round < 3; ++round) {
                 wait_for_steps(20);
                 proxy_->connect().sends(large_read + "\r\n").read_through("END\r\n");
               }
             });
  EXPECT_GE(server.stat("get_oom_extstore"), 3);
  EXPECT_EQ(proxy_->stat("ejections"), 0);
  EXPECT_EQ(proxy_->stat(server.address(), "timeouts"), 0);
  EXPECT_EQ(proxy_->stat(server.address(), "connects"), 2) << "only the first time costs the connection";
  EXPECT_THAT(proxy_->log(), HasSubstr("out of memory writing get response"));
}

TEST_F(Blame, StoppingTheProxyCostsNoRequestAndNoCounter) {
  start(3, {kHasty, kQuickProbes});
  Wire client = proxy_->connect();
  for (size_t i = 0; i < 50; ++i) client.set(key(i), "0");
  under_load(
      [](Wire& wire, size_t i) {
        ASSERT_THAT(wire.ask("incr " + key(i % 50) + " 1"), ::testing::MatchesRegex("[0-9]+"));
      },
      [this] {
        for (int pause = 0; pause < 12; ++pause) {
          wait_for_steps(100);
          proxy_->process().freeze();
          std::this_thread::sleep_for(500ms);  // longer than the timeout
          proxy_->process().signal(SIGCONT);
        }
      });
  size_t sum = 0;
  for (size_t i = 0; i < 50; ++i) sum += std::stoul(client.get(key(i)).value());
  EXPECT_EQ(sum, steps_);
  EXPECT_EQ(proxy_->stat("ejections"), 0);
}

TEST_F(Blame, OneStallCountsOnceWithAnyNumberOfThreads) {
  layout_.top_keys = {"threads: 4"};
  start(1, {"timeout: 1s"});
  std::deque<Wire> clients;
  for (int i = 0; i < 4; ++i) clients.emplace_back(proxy_->connect()).get("k");
  ASSERT_EQ(proxy_->stat(servers_[0].address(), "connections"), 4);
  servers_[0].freeze();
  for (Wire& client : clients) client.sends("get k\r\n");
  for (Wire& client : clients) client.expects("END\r\n");
  EXPECT_EQ(proxy_->stat(servers_[0].address(), "timeouts"), 4);
  EXPECT_EQ(proxy_->stat("ejections"), 0);
}

TEST_F(Blame, AServerThatNamesNoReleaseIsUsableAndMayBeSaidToSpeakMeta) {
  for (const std::string answer : {"ERROR\r\n", "VERSION UNKNOWN\r\n"}) {
    const ScriptedServer hosted;
    Wire client = start_with(hosted, {kPatient});
    client.sends("mg k v\r\nget k\r\n");
    hosted.accept_silently().expects("version\r\n").sends(answer).expects("get k\r\n").sends("END\r\n");
    client.expects("SERVER_ERROR meta commands need memcached 1.6.13 or later\r\nEND\r\n");
    proxy_->wait_for_log("set server_meta: true");

    client = start_with(hosted, {kPatient, "server_meta: true"});
    client.sends("mg k v\r\n");
    hosted.accept_silently().expects("version\r\n").sends(answer).expects("mg k v\r\n").sends("EN\r\n");
    client.expects("EN\r\n");
  }
}

TEST_F(Blame, TheLogNamesEachSettingThatAServerIsTooOldFor) {
  const ScriptedServer old;
  Wire client = start_with(old, {kPatient, "hot_keys: {cache_ttl: 1s}", "handover: {rebalance: true}"});
  client.sends("get k\r\n");
  old.accept("1.5.22").expects("get k\r\n").sends("END\r\n");
  proxy_->wait_for_log(
      "says \"VERSION 1.5.22\", so its items cannot be copied for handover.window, handover.rebalance, "
      "hot_keys.cache_ttl; that needs memcached 1.6.9 or later");
}

TEST_F(Blame, TheLogQuotesAServerThatIsAtItsLimitOfConnections) {
  const Memcached full({"-c", "40"});
  std::deque<Wire> others;
  while (others.emplace_back(full.address()).ask("version").starts_with("VERSION")) {
  }
  layout_.servers = {full.address()};
  layout_.pool_keys = {kPatient};
  EXPECT_THAT(proxy_.emplace(layout_).connect().set("secret", "v"), StartsWith("SERVER_ERROR"));
  proxy_->wait_for_log("it says \"ERROR Too many open connections\"");
  EXPECT_THAT(proxy_->log(), Not(HasSubstr("secret")));
}

TEST_F(Blame, TwemproxyStaysInThoughItClosesOnCommandsThatItLacks) {
  const Address twemproxy = free_address();
  const Address stats = free_address();
  const Process nutcracker({MCRING_NUTCRACKER, "-a", stats.host, "-s", std::to_string(stats.port), "-c",
                            file_with(fmt::format("a:\n  listen: {}\n  servers:\n   - {}:1\n",
                                                  twemproxy.text(), servers_[0].address().text()))});
  wait_until("it listens", [&] { return try_connect(twemproxy).is_open(); });
  layout_.servers = {twemproxy};
  layout_.pool_keys = {kPatient, kQuickProbes, "read_errors: error"};
  Wire client = proxy_.emplace(layout_).connect();
  client.set("k", "v");
  const auto send_what_it_lacks = [&client] {
    for (const char* command : {"gat 100 k", "flush_all", "mg k v"})
      EXPECT_THAT(client.ask(command), StartsWith("SERVER_ERROR")) << command;
    EXPECT_EQ(client.stats().at("curr_items"), "0");
    EXPECT_EQ(client.get("k"), "v");
  };
  send_what_it_lacks();
  send_what_it_lacks();
  const uint64_t connects = proxy_->stat(twemproxy, "connects");
  send_what_it_lacks();
  EXPECT_EQ(proxy_->stat(twemproxy, "connects"), connects) << "they are no longer sent";
  EXPECT_EQ(proxy_->stat("ejections"), 0);
}

TEST_F(Blame, AStandInThatClosesAnIdleConnectionKeepsWhatItWasGiven) {
  const Memcached stand_in({"-o", "idle_timeout=1"});
  layout_.servers = {stand_in.address(), servers_[0].address()};
  layout_.pool_keys = {kPatient, kQuickProbes};
  Wire client = proxy_.emplace(layout_).connect();
  const std::string lock = proxy_->key_on(servers_[0].address());
  servers_[0].kill();
  client.get(lock);
  ASSERT_EQ(client.ask("add " + lock + " 0 0 1\r\n1"), "STORED");
  wait_until("it has closed the connection", [&] { return proxy_->stat(stand_in.address(), "closes") > 0; });
  EXPECT_EQ(client.ask("add " + lock + " 0 0 1\r\n2"), "NOT_STORED");
  EXPECT_EQ(client.get(lock), "1");
}

}  // namespace
}  // namespace mcring::testing
