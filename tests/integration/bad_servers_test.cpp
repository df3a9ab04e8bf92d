// Faults that a real memcached cannot be made to produce.
#include "integration/fixture.h"

namespace mcring::testing {
namespace {

class BadServer : public ::testing::Test {
 protected:
  ScriptedServer bad_;
  Memcached good_;
  RunningProxy proxy_{{{bad_.address(), good_.address()},
                       {"timeout: 1s", "read_errors: error", "health: {eject_after: 100}"},
                       {"threads: 1"}}};
  const std::vector<std::string> keys_ = proxy_.keys_on(bad_.address(), 2);
  const std::string get_ = "get " + keys_[0] + "\r\n";
  Wire client_ = proxy_.connect();
};

TEST_F(BadServer, TheRestOfATimedOutReplyReachesNobody) {
  client_.sends(get_);
  Wire first = bad_.accept();
  first.expects(get_).sends("VALUE " + keys_[0] + " 0 10\r\nhalf ");
  client_.expects("SERVER_ERROR server timed out\r\n");

  Wire other = proxy_.connect();
  other.sends("get " + keys_[1] + "\r\n");
  first.offers("later\r\nEND\r\n");
  bad_.accept().expects("get " + keys_[1] + "\r\n").sends("END\r\n");
  other.expects("END\r\n").and_nothing_more();
  client_.and_nothing_more();
}

TEST_F(BadServer, AMalformedReplyCostsOnlyItsConnection) {
  const std::string header = "VALUE " + keys_[0];
  for (const std::string& reply :
       {header + " 99999999999999999999 1\r\nx\r\nEND\r\n", header + " 0 1\r\nlonger\r\nEND\r\n",
        header + " 0 99999999999\r\n", "VALUE other 0 1\r\nx\r\nEND\r\n"s, std::string(5000, 'x')}) {
    client_.sends(get_);
    Wire server = bad_.accept();
    EXPECT_EQ(server.expects(get_).sends(reply).read_to_end(), "");
    client_.expects("SERVER_ERROR bad reply from server\r\n");
    EXPECT_EQ(client_.set(proxy_.key_on(good_.address()), "v"), "STORED");
  }
}

TEST_F(BadServer, AReplyThatNobodyAskedForEndsTheConnection) {
  client_.sends(get_);
  Wire server = bad_.accept();
  EXPECT_EQ(server.expects(get_).sends("END\r\n" + value_reply(keys_[0], "stray") + "END\r\n").read_to_end(),
            "");
  client_.expects("END\r\n").and_nothing_more();
}

TEST_F(BadServer, AnAnswerMayComeBeforeTheUploadEnds) {
  const std::string value = repeated("xxxxxxxxxx", 2'000'000);
  client_.sends(set_command(keys_[0], value));
  Wire server = bad_.accept();
  server.line();
  server.sends("SERVER_ERROR object too large for cache\r\n");
  client_.expects("SERVER_ERROR object too large for cache\r\n").sends(get_);
  server.expects(value).expects("\r\n" + get_).sends("END\r\n");
  client_.expects("END\r\n").and_nothing_more();
}

TEST_F(BadServer, AnOldServerIsNeverSentMeta) {
  client_.sends("ms " + keys_[0] + " 9\r\nflush_all\r\n" + get_);
  Wire server = bad_.accept("1.5.22");
  server.expects(get_).sends("END\r\n");
  client_.expects("SERVER_ERROR meta commands need memcached 1.6.13 or later\r\nEND\r\n");
  proxy_.wait_for_log("meta commands are off");
}

TEST_F(BadServer, AnOldServerCanStandIn) {
  proxy_.reload(
      Layout{{bad_.address(), good_.address()}, {kPatient, kQuickProbes}, {"threads: 1"}, proxy_.address()}
          .yaml());
  const std::string key = proxy_.key_on(good_.address());
  good_.kill();
  client_.sends("get " + key + "\r\n");
  Wire server = bad_.accept("1.4.25");
  const std::string store = server.line();
  const std::string fence = store.substr(4, store.find(' ', 4) - 4);
  server.expects(fmt::format("\r\ngets {0}\r\ndelete {0}\r\n", fence));
  server.sends(fmt::format("STORED\r\nVALUE {} 0 0 50\r\n\r\nEND\r\nDELETED\r\n", fence));
  server.expects("gets " + key + "\r\n").sends("VALUE " + key + " 0 3 49\r\nold\r\nEND\r\n");
  server.expects("cas " + key + " 0 -1 0 49\r\n\r\n").sends("STORED\r\n");
  server.expects("get " + key + "\r\n").sends("END\r\n");
  client_.expects("END\r\n");
}

}  // namespace
}  // namespace mcring::testing
