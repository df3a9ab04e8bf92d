// What monitoring tools and load balancers see, above all while servers fail.
#include "integration/fixture.h"
#include "support/http.h"

namespace mcring::testing {
namespace {

class Monitoring : public ThreeServers {
 protected:
  Monitoring() { layout_.top_keys.push_back("admin: " + admin_.text()); }

  static std::set<std::string> names_in(const std::map<std::string, std::string>& stats) {
    std::set<std::string> names;
    for (const auto& [name, value] : stats) names.insert(name);
    return names;
  }
  // `stats` leaves out a server that is slow, so this asks until all that should answer have.
  static void wait_for_stat(Wire& client, const std::string& name, const std::string& value,
                            const std::string& section = "") {
    wait_until(name + " is " + value, [&] { return client.stats(section)[name] == value; });
  }

  const Address admin_ = free_address();
};

TEST_F(Monitoring, CountersGoOnThroughARestartAndAnOutageUntilTheyAreReset) {
  Wire client = start({kPatient, kQuickProbes}).connect();
  const std::string key = proxy_->key_on(a_.address());
  client.sends(repeated("touch " + key + " 0\r\n", 5)).expects(repeated("NOT_FOUND\r\n", 5));
  wait_for_stat(client, "cmd_touch", "5");
  a_.kill();
  notice_failure_of(a_.address());
  EXPECT_EQ(client.stats().at("cmd_touch"), "5");
  a_.start();
  proxy_->wait_for_state(a_.address(), "up");
  a_.connect().ask("touch other 0");
  wait_for_stat(client, "cmd_touch", "6");
  EXPECT_EQ(client.ask("stats reset"), "RESET");
  EXPECT_EQ(client.stats().at("cmd_touch"), "0");
}

TEST_F(Monitoring, NoStatisticGoesWhenEveryServerHas) {
  Wire client = start().connect();
  client.set("k", "v");
  wait_for_stat(client, "curr_items", "1");
  std::map<std::string, std::set<std::string>> before;
  for (const char* section : {"", "settings", "items", "slabs"}) {
    wait_until("they have answered",
               [&] { return (before[section] = names_in(client.stats(section))).size() > 10; });
  }
  for (Memcached* server : {&a_, &b_, &c_}) server->kill();
  for (const auto& [section, names] : before) EXPECT_EQ(names_in(client.stats(section)), names) << section;
  EXPECT_EQ(client.stats().at("curr_items"), "0");
  EXPECT_EQ(client.stats().at("cmd_set"), "1");
}

TEST_F(Monitoring, SlabsAreCountedOverTheFleetAndTheConnectionLimitIsTheProxys) {
  layout_.top_keys.emplace_back("max_connections: 123");
  Wire client = start().connect();
  a_.connect().set("k", "v");
  b_.connect().set("k", "v");
  c_.connect().set("k", std::string(5000, 'v'));
  wait_for_stat(client, "active_slabs", "2", "slabs");
  EXPECT_EQ(client.stats().at("max_connections"), "123");
  EXPECT_EQ(client.stats("settings").at("maxconns"), "123");
}

TEST_F(Monitoring, StatsDoNotWaitOutAFrozenServersTimeout) {
  Wire client = start({"timeout: 1h"}).connect();
  a_.connect().set("k", "v");
  b_.connect().set("k", "v");
  b_.freeze();
  wait_for_stat(client, "curr_items", "1");
  b_.thaw();
  wait_for_stat(client, "curr_items", "2");
  EXPECT_EQ(proxy_->stat("ejections"), 0);
}

TEST_F(Monitoring, DeadServersShowWithNoTraffic) {
  layout_.has_idle_probes = true;
  b_.kill();
  start().wait_for_state(b_.address(), "ejected");
  EXPECT_EQ(http(admin_, "GET /readyz").status, 200);
  a_.kill();
  c_.kill();
  wait_until("it is not ready", [this] { return http(admin_, "GET /readyz").status == 503; });
  a_.start();
  wait_until("it is ready", [this] { return http(admin_, "GET /readyz").status == 200; });
}

TEST_F(Monitoring, MetricsHaveTheProcess) {
  const auto before = static_cast<double>(std::time(nullptr));
  start();
  EXPECT_GE(metric(admin_, "process_start_time_seconds"), before);
  EXPECT_GT(metric(admin_, "process_cpu_seconds_total"), 0);
  EXPECT_GT(metric(admin_, "process_resident_memory_bytes"), 1 << 20);
  EXPECT_GT(metric(admin_, "process_virtual_memory_bytes"), metric(admin_, "process_resident_memory_bytes"));
  const double files = metric(admin_, "process_open_fds");
  std::vector<Wire> clients;
  while (clients.size() < 20) clients.emplace_back(layout_.listen).and_nothing_more();
  EXPECT_NEAR(metric(admin_, "process_open_fds"), files + 20, 5);
  EXPECT_GT(metric(admin_, "process_max_fds"), files + 20);
}

TEST_F(Monitoring, MetricsAreCompressedOnlyForAClientThatAsks) {
  start();
  for (const auto& [accepted, is_packed] :
       {std::pair{"gzip", true}, {"br, GZIP;q=0.5", true}, {"gzip;q=0, br", false}, {"identity", false}}) {
    Wire scraper(admin_);
    scraper.sends(fmt::format("GET /metrics HTTP/1.1\r\nAccept-Encoding: {}\r\n\r\n", accepted));
    EXPECT_EQ(occurrences(scraper.read_through("\r\n\r\n"), "Content-Encoding: gzip"), is_packed ? 1 : 0)
        << accepted;
    const std::string body = scraper.read_to_end();
    EXPECT_THAT(is_packed ? run({"gzip", "-dc", file_with(body)}).output : body,
                HasSubstr("\nmcring_threads 2\n"));
  }
}

}  // namespace
}  // namespace mcring::testing
