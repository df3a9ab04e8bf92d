// Each script in tests/clients does its usual work, stores the key "ready", waits for the key "reloaded", and
// does it all again.
#include "integration/fixture.h"

namespace mcring::testing {
namespace {

const std::string kFolder = MCRING_SOURCE "/tests/clients/";

class Clients : public ThreeServers {
 protected:
  void expect_work(std::vector<std::string> command, bool logs_in = false) {
    layout_.servers.pop_back();
    start({kPatient, logs_in ? "auth: {file: " + file_with("web:hunter2\n") + "}" : ""});
    command.insert(command.end(), {layout_.listen.host, std::to_string(layout_.listen.port)});
    if (logs_in) command.insert(command.end(), {"web", "hunter2"});
    Wire own = proxy_->connect();
    if (logs_in) own.set("auth", "web hunter2");

    Process client(command);
    wait_until("the client is ready", [&] { return own.get("ready") || !client.is_running(); });
    layout_.servers.push_back(c_.address());
    EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("added"));
    own.set("reloaded", "1");
    EXPECT_EQ(client.wait(), 0) << client.output() << client.errors();
    EXPECT_NE(own.stats("proxy").at("handovers"), "0");
  }
  void expect_python(const std::string& name, bool logs_in = false) {
    expect_work({MCRING_DEBIAN_PYTHON, kFolder + "work.py", name}, logs_in);
  }
};

TEST_F(Clients, Pymemcache) { expect_python("pymemcache"); }
TEST_F(Clients, PythonMemcached) { expect_python("python-memcached"); }
TEST_F(Clients, Pylibmc) { expect_python("pylibmc"); }
TEST_F(Clients, PylibmcInBinary) { expect_python("pylibmc-binary"); }
TEST_F(Clients, PylibmcWithSasl) { expect_python("pylibmc-binary", true); }
TEST_F(Clients, Django) { expect_python("django"); }
TEST_F(Clients, PhpWithSessions) { expect_work({"php", kFolder + "work.php"}); }
TEST_F(Clients, Dalli) { expect_work({"ruby", kFolder + "work.rb"}); }
TEST_F(Clients, DalliWithSasl) { expect_work({"ruby", kFolder + "work.rb"}, true); }
TEST_F(Clients, CacheMemcachedFast) { expect_work({"perl", kFolder + "work.pl"}); }
TEST_F(Clients, Spymemcached) {
  expect_work({"java", "-cp", "/usr/share/java/spymemcached.jar", kFolder + "Work.java"});
}

TEST_F(Clients, Memcstat) {
  start().connect().set("k", "v");
  for (const char* protocol : {"--verbose", "--binary"}) {
    EXPECT_THAT(run({"memcstat", protocol, "--servers=" + layout_.listen.text()}).output,
                HasSubstr("curr_items: 1\n"));
    proxy_->reload(layout_.yaml());
  }
}

}  // namespace
}  // namespace mcring::testing
