#include <sys/stat.h>

#include "integration/fixture.h"

namespace mcring::testing {
namespace {

class Network : public ThreeServers {};

TEST_F(Network, PoolsAndAddressFamiliesOnBothSides) {
  const Memcached on_ipv6({}, free_ipv6_address());
  const Memcached on_path({}, free_socket_path());
  const Address ipv6 = free_ipv6_address();
  const Address path = free_socket_path();
  const RunningProxy proxy(fmt::format(R"(pools:
  one: {{listen: ["{}", "{} 0640"], servers: ["{}", "{}"], timeout: 20s}}
  two: {{listen: "{}", servers: ["{}"], timeout: 20s}})",
                                       ipv6.text(), path.text(), on_ipv6.address().text(),
                                       on_path.address().text(), layout_.listen.text(), a_.address().text()),
                           layout_.listen);
  for (const Memcached* server : {&on_ipv6, &on_path}) {
    const std::string key = proxy.key_on(server->address());
    EXPECT_EQ(Wire(ipv6).set(key, "v"), "STORED");
    EXPECT_EQ(Wire(path).get(key), "v");
    EXPECT_EQ(server->connect().get(key), "v");
    EXPECT_EQ(proxy.connect().get(key), std::nullopt);
  }
  EXPECT_EQ(std::filesystem::status(path.host).permissions(), std::filesystem::perms{0640});
}

TEST_F(Network, ReplacesAStaleSocketButNoOtherFile) {
  layout_.listen = free_socket_path();
  listen_on(layout_.listen);
  EXPECT_EQ(start().connect().set("k", "v"), "STORED");
  EXPECT_THAT(run({MCRING_BINARY, "-c", proxy_->file()}).errors, HasSubstr("Address already in use"));
  proxy_.reset();
  EXPECT_FALSE(std::filesystem::exists(layout_.listen.host));

  write_file(layout_.listen.host, "precious");
  EXPECT_EQ(run({MCRING_BINARY, "-c", file_with(layout_.yaml())}).status, 1);
  EXPECT_EQ(read_file(layout_.listen.host), "precious");
}

TEST_F(Network, EachWorkerTakesClientsAndKeepsOneConnectionToAServer) {
  layout_.top_keys = {"threads: 4"};
  const std::string key = start().key_on(a_.address());
  std::vector<Wire> clients;
  for (size_t count = 1; count <= 12; ++count) {
    clients.push_back(proxy_->connect());
    clients.back().get(key);
    EXPECT_EQ(clients[0].stats("proxy").at("server:" + a_.address().text() + ":connects"),
              std::to_string(std::min<size_t>(count, 4)));
  }
}

TEST_F(Network, PipelinedGetsReachTheServersMerged) {
  std::string gets;
  for (const std::string& key : start().keys_on(a_.address(), 40)) gets += "get " + key + "\r\n";
  proxy_->connect().sends(gets).expects(repeated("END\r\n", 40));
  EXPECT_EQ(proxy_->stat(a_.address(), "requests"), 40);
  EXPECT_EQ(proxy_->stat(a_.address(), "commands"), 1);
}

TEST_F(Network, AServerClosingAnIdleConnectionIsNoFailure) {
  const std::string key = start({kPatient, kQuickProbes}).key_on(a_.address());
  Wire client = proxy_->connect();
  client.set(key, "1");
  a_.start();
  wait_until("the close is seen", [this] { return proxy_->stat(a_.address(), "closes") == 1; });
  EXPECT_EQ(client.set(key, "2"), "STORED");
  EXPECT_EQ(proxy_->stat("ejections"), 0);
}

TEST_F(Network, PreconnectOpensConnectionsAtStart) {
  start({kPatient, "preconnect: true"});
  wait_until("both workers connect", [this] { return proxy_->stat(c_.address(), "connections") == 2; });
  EXPECT_EQ(proxy_->stat(c_.address(), "requests"), 0);
}

TEST_F(Network, StoppingAnswersWhatWasReceivedAndRefusesTheRest) {
  for (const int signal : {SIGTERM, SIGINT}) {
    const std::string key = start().key_on(a_.address());
    Wire idle = proxy_->connect();
    Wire busy = proxy_->connect();
    idle.and_nothing_more();
    a_.freeze();
    busy.sends(set_command(key, "v") + "get " + key + "\r\nget unfinished");
    wait_until("it is under way", [&] { return proxy_->stat(a_.address(), "requests") == 2; });
    proxy_->process().signal(signal);
    EXPECT_EQ(idle.read_to_end(), "");
    wait_until("it stops listening", [this] { return !try_connect(layout_.listen).is_open(); });
    a_.thaw();
    EXPECT_EQ(busy.read_to_end(), "STORED\r\n" + value_reply(key, "v") + "END\r\n");
    EXPECT_EQ(proxy_->process().wait(), 0);
  }
}

TEST_F(Network, StoppingHasADeadline) {
  layout_.top_keys = {"drain_timeout: 50ms"};
  Wire client = start({"timeout: 1h"}).connect();
  a_.freeze();
  client.sends("get " + proxy_->key_on(a_.address()) + "\r\n");
  wait_until("it is under way", [this] { return proxy_->stat(a_.address(), "requests") == 1; });
  proxy_->process().signal(SIGTERM);
  EXPECT_EQ(proxy_->process().wait(), 0);
  EXPECT_THAT(proxy_->log(), HasSubstr("did not finish within drain_timeout"));
}

}  // namespace
}  // namespace mcring::testing
