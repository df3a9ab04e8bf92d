// What `mcring status` says of a proxy's health, in its first lines.
#include <boost/json/serialize.hpp>

#include "integration/linked_pools.h"
#include "support/dns_server.h"

namespace mcring::testing {
namespace {

class StatusCommand : public LinkedPools {
 protected:
  // What is between the line on the process and the first pool.
  std::string verdict() const {
    const std::string all = command({"status"}).output;
    EXPECT_THAT(all, StartsWith("mcring "));
    const size_t start = all.find('\n') + 1;
    return all.substr(start, all.find("\n\n") + 1 - start);
  }
  void wait_for_health(
      const std::string& text, const std::function<void()>& meanwhile = [] {}) const {
    wait_until("the proxy finds " + text, [&] {
      meanwhile();
      return occurrences(serialize(http(admin_, "GET /status.json").json().at("health")), text) > 0;
    });
  }
  std::string address(size_t index) { return server(index).address().text(); }
};

TEST_F(StatusCommand, FollowsAPoolFromHealthyToFailing) {
  timings_ = kPatient + ", " + kQuickProbes;
  serve({"main: {listen: @main, servers: [@0, @1]}"});
  EXPECT_EQ(verdict(), "healthy, with all 2 servers up\n");

  server(1).kill();
  notice_failure("main", 1);
  const std::string all = command({"status"}).output;
  EXPECT_THAT(
      all, HasSubstr(fmt::format("\ndegraded, with 1 of 2 servers out\n  - {} of pool main has failed; check",
                                 address(1))));
  EXPECT_THAT(all, ::testing::ContainsRegex("to repair\n  " + address(1) + " +ejected"));

  server(0).kill();
  notice_failure("main", 0);
  EXPECT_THAT(verdict(), StartsWith("failing, with 2 of 2 servers out\n  - pool main has no server up; "));
}

TEST_F(StatusCommand, RequestsThatFailShowThoughEveryServerIsUp) {
  Wire client = serve({"main: {listen: @main, prefixes: {'s:': sessions}}", "sessions: {servers: [@0]}"});
  EXPECT_EQ(verdict(), "healthy, with its one server up\n");
  wait_for_health("add a prefix for these keys", [&] { client.set("stray", "v"); });
}

TEST_F(StatusCommand, AZoneWithoutServersGetsNoReads) {
  DnsServer dns;
  const auto zone = [&dns](const std::string& name) {
    return fmt::format("{}: {{discover: {{name: {}, resolver: '{}', interval: 100ms}}}}", name,
                       DnsServer::kService, dns.address().text());
  };
  const std::string main = "main: {listen: @main, replicas: {pools: [east, west], prefer: west}}";
  serve({main, "east: {servers: [@0]}", zone("west")});
  wait_for_health("DNS lists no servers for pool west");
  EXPECT_THAT(command({"status"}).output, HasSubstr("; reads go to east, since west has no server up\n"));

  dns.publish("pod-0.fleet.test", server(1).address());
  wait_for_health(R"("state":"healthy","summary":"all 2 servers up")");
  EXPECT_THAT(serialize(status("main/routes/lines")), HasSubstr("; reads go to west\""));
}

TEST_F(StatusCommand, SaysWhatToDoWhenDnsHasNamedNoServer) {
  const DnsServer dns;
  serve({fmt::format("main: {{listen: @main, discover: {{name: {}, resolver: '{}'}}}}", DnsServer::kService,
                     dns.address().text())});
  const std::string all = command({"status"}).output;
  EXPECT_THAT(all,
              HasSubstr("\nfailing, with no servers\n  - pool main has no servers; check that its discover"));
  EXPECT_THAT(all, HasSubstr("\npool main: no servers\n"));
  EXPECT_THAT(all, Not(HasSubstr("to repair")));
}

TEST_F(StatusCommand, AMirrorThatIsOutFailsNoClient) {
  serve({"main: {listen: @main, servers: [@0], mirror: {pool: canary}}", "canary: {servers: [@1]}"});
  ASSERT_EQ(command({"eject", address(1)}).status, 0);
  EXPECT_THAT(verdict(), StartsWith("degraded, with 1 of 2 servers out\n  - pool canary has no server up; "));
}

TEST_F(StatusCommand, ATerminalGetsTheServersThatMatterAndAScriptGetsAll) {
  std::string servers;
  for (size_t i = 1; i < 100; ++i) servers += fmt::format("{{address: @0, name: cache-{}}}, ", i);
  serve({"main: {listen: @main, servers: [" + servers + "{address: @1, name: cache-100}]}"});
  ASSERT_EQ(command({"eject", "cache-100"}).status, 0);
  EXPECT_EQ(occurrences(command({"status"}).output, " up  "), 99);

  const Finished terminal =
      run({"script", "-qec", fmt::format("'{}' status --control '{}'", MCRING_BINARY, control_.host),
           "/dev/null"});
  EXPECT_EQ(terminal.status, 0) << terminal.output;
  EXPECT_THAT(terminal.output,
              HasSubstr("cache-100 of pool main was taken out by an operator; run `mcring restore"));
  EXPECT_THAT(terminal.output, ::testing::ContainsRegex("to repair\r\n  cache-100 +ejected"));
  EXPECT_EQ(occurrences(terminal.output, " up  "), 15);
  EXPECT_THAT(terminal.output, HasSubstr("and 84 more"));
}

}  // namespace
}  // namespace mcring::testing
