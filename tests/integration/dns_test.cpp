#include "integration/fixture.h"

namespace mcring::testing {
namespace {

class Dns : public ::testing::Test {
 protected:
  RunningProxy& start(std::vector<Address> servers, const std::string& timeout = kPatient) {
    const Layout layout{
        std::move(servers), {timeout, kQuickProbes, "failover: none"}, {"threads: 2", "dns_refresh: 100ms"}};
    return proxy_.emplace(
        layout,
        std::vector<std::string>{"LD_PRELOAD=" MCRING_BUILD "/tests/libfake_resolver.so",
                                 "ASAN_OPTIONS=verify_asan_link_order=0", "MCRING_TEST_HOSTS=" + hosts_});
  }
  void publish(const std::string& addresses) { write_file(hosts_, "cache.test " + addresses + "\n"); }

  // A second address of this process's own, for the same port.
  static std::string twin_of(std::string host) {
    return host.replace(4, host.find('.', 4) - 4, std::to_string(std::stoi(host.substr(4)) + 64));
  }

  Memcached first_;
  Memcached second_{{}, {twin_of(first_.address().host), first_.address().port}};
  const Address name_{"cache.test", first_.address().port};
  const std::string hosts_ = file_with("");
  std::optional<RunningProxy> proxy_;
};

TEST_F(Dns, ANameThatDoesNotResolveIsJustAServerThatIsDown) {
  Wire client = start({name_}, "timeout: 1h").connect();
  EXPECT_EQ(client.get("k"), std::nullopt);
  EXPECT_EQ(client.ask("get a b c"), "END");
  proxy_->wait_for_log("cache.test does not resolve");
  proxy_->wait_for_state(name_, "ejected");
  publish(first_.address().host);
  proxy_->wait_for_state(name_, "up");
  EXPECT_EQ(client.set("k", "v"), "STORED");
}

TEST_F(Dns, ANewAddressIsFollowedWithNoChangeInPlacement) {
  const Memcached other;
  publish(first_.address().host);
  Wire client = start({name_, other.address()}).connect();
  const std::vector<std::string> keys = proxy_->keys_on(name_, 20);
  client.set(keys[0], "v");
  publish(second_.address().host);
  wait_until("traffic follows", [&] {
    EXPECT_EQ(client.set(keys[0], "v"), "STORED");
    return second_.stat("curr_items") > 0;
  });
  for (const std::string& key : keys) client.set(key, "v");
  EXPECT_EQ(second_.stat("curr_items"), 20);
  EXPECT_EQ(first_.stat("curr_items"), 1);
  EXPECT_EQ(proxy_->stat("ejections"), 0);
}

TEST_F(Dns, AFailingLookUpKeepsTheLastGoodAddress) {
  publish(first_.address().host);
  start({name_}).connect().set("k", "v");
  write_file(hosts_, "");
  proxy_->wait_for_log("does not resolve");
  std::array<Wire, 2> clients{proxy_->connect(), proxy_->connect()};
  for (Wire& client : clients) EXPECT_EQ(client.get("k"), "v");
}

TEST_F(Dns, EveryAddressIsTriedAndAllWorkersStayWithOne) {
  first_.kill();
  publish(first_.address().host + " " + second_.address().host);
  Wire one = start({name_}).connect();
  EXPECT_EQ(one.set("k", "v"), "STORED");
  first_.start();
  EXPECT_EQ(proxy_->connect().get("k"), "v");
}

TEST_F(Dns, ALookUpThatHangsBlocksNothing) {
  const Address stuck{"stuck.test", 11211};
  write_file(hosts_, "stuck.test hang\ncache.test " + first_.address().host + "\n");
  Wire client = start({stuck, name_}, kHasty).connect();
  EXPECT_EQ(client.set(proxy_->key_on(name_), "v"), "STORED");
  EXPECT_THAT(client.set(proxy_->key_on(stuck), "v"), StartsWith("SERVER_ERROR"));
  EXPECT_THAT(proxy_->reload(read_file(proxy_->file())), HasSubstr("reloaded"));
}

}  // namespace
}  // namespace mcring::testing
