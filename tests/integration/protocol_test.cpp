#include <thread>

#include "integration/fixture.h"

namespace mcring::testing {
namespace {

const std::string kBad = "CLIENT_ERROR bad command line format\r\n";

class Protocol : public ThreeServers {
 protected:
  // The exchange must also leave a later request, and another client, with their own replies.
  void expect(const std::string& request, const std::string& reply) {
    if (!proxy_) start();
    proxy_->connect().sends(request).expects(reply).and_nothing_more();
    Wire other = proxy_->connect();
    for (const Address& server : layout_.servers)
      EXPECT_EQ(other.ask("delete " + proxy_->key_on(server)), "NOT_FOUND");
  }
};

TEST_F(Protocol, ANulOrNewlineInAKeyDerailsNobody) {
  expect("set a\0 0 0 1\r\na\r\nmn\r\n"s, kBad + "MN\r\n");
  expect("set a\nb 0 0 1\r\na\r\nmn\r\n", "ERROR\r\nERROR\r\nERROR\r\nMN\r\n");
}

TEST_F(Protocol, NoreplyIsSilentEvenOnAnError) {
  expect("set k 0 60 3\r\nabc\r\ndelete k noreply\r\nget k\r\n", "STORED\r\nEND\r\n");
  expect("set k 0 0 1\r\na\r\nincr k 1 noreply\r\nget k\r\n", "STORED\r\nVALUE k 0 1\r\na\r\nEND\r\n");
}

TEST_F(Protocol, APipelineKeepsItsOrder) {
  expect("set k 0 0 1\r\n1\r\nget k\r\ndelete k\r\nget k\r\n",
         "STORED\r\nVALUE k 0 1\r\n1\r\nEND\r\nDELETED\r\nEND\r\n");
}

TEST_F(Protocol, NoKeySurvivesTenThousandSetsAndDeletes) {
  std::string pairs;
  for (int i = 0; i < 10'000; ++i) pairs += fmt::format("set k{0} 0 0 1\r\nx\r\ndelete k{0}\r\n", i);
  Wire client = start().connect();
  const std::jthread sender([&] { client.sends(pairs); });
  client.expects(repeated("STORED\r\nDELETED\r\n", 10'000));
  EXPECT_EQ(a_.stat("curr_items") + b_.stat("curr_items") + c_.stat("curr_items"), 0);
}

TEST_F(Protocol, AVeryLongMultigetInUnevenPieces) {
  Wire client = start().connect();
  client.set("key", "value");
  const std::string line = "get" + repeated(" key", 10'000) + "\r\n";
  for (size_t round = 1; round <= 3; ++round) {
    for (size_t at = 0, piece = 1; at < line.size(); at += piece)
      client.sends(line.substr(at, piece = (piece * 31 + round) % 4099 + 1));
    client.expects(repeated(value_reply("key", "value"), 10'000) + "END\r\n");
  }
  client.and_nothing_more();
}

TEST_F(Protocol, MistakesGetMemcachedsAnswersAndLeaveTheConnectionOpen) {
  expect("get " + std::string(251, 'k') + "\r\n", kBad);
  expect("get \r\nget\r\n", "ERROR\r\nERROR\r\n");
  expect("config get cluster\n", "ERROR\r\n");
  expect("set k 0 0 1\r\na\r\ndelete k 0\r\ndelete k 5\r\n",
         "STORED\r\nDELETED\r\nCLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n");
  expect("set k 0 -1 1\r\na\r\nget k\r\n", "STORED\r\nEND\r\n");
  expect("set k 0 0 1\r\na\r\nincr k 1\r\nincr k 0.2\r\ntouch k 0.2\r\n",
         "STORED\r\nCLIENT_ERROR cannot increment or decrement non-numeric value\r\n"
         "CLIENT_ERROR invalid numeric delta argument\r\nCLIENT_ERROR invalid exptime argument\r\n");
}

TEST_F(Protocol, MetaEdgeCasesAreByteIdentical) {
  const Memcached reference;
  const std::string script =
      "mg foo\r\nms foo 0\r\n\r\nmg foo\r\nmg foo s v\r\nms bin 4\r\n\0 \t \r\nmg bin v\r\nmg absent v k "
      "O77\r\n"
      "mg foo k q\r\nmg absent k q\r\nmg bin k q v\r\nmg foo Fx\r\nmg foo Tx Dx\r\nma foo MX\r\nme\r\nmn\r\n"s;
  expect(script, reference.connect().sends(script).read_through("MN\r\n"));
  // Releases word this error differently, and the proxy words it as 1.6.18 does.
  EXPECT_EQ(proxy_->connect().ask("md foo v v"), "CLIENT_ERROR invalid or duplicate flag");
}

TEST_F(Protocol, ALineEndingInABinaryKeyIsNeverEchoedRaw) {
  // The key is "y\r\nEN", and memcached forgets that it is binary when N creates the item.
  expect("mg eQ0KRU4= b s N30 k O1\r\nmg eQ0KRU4= k v b\r\nmd eQ0KRU4= b\r\nmg eQ0KRU4= O2 s b k\r\n",
         "HD s0 keQ0KRU4= b O1 W\r\nVA 0 keQ0KRU4= b Z\r\n\r\nHD\r\nEN O2 keQ0KRU4= b\r\n");
  EXPECT_EQ(proxy_->stat("failed_reads"), 0);
}

TEST_F(Protocol, QuietFailuresKeepTheirOrderAcrossServers) {
  Wire client = start().connect();
  const std::string slow = proxy_->key_on(a_.address());
  const std::string fast = proxy_->key_on(b_.address());
  client.set(slow, "1");
  client.set(fast, "2");
  a_.freeze();
  client.sends(fmt::format("ms {} 1 q ME O1\r\nx\r\nmd {} q C999 O2\r\nmn\r\n", slow, fast));
  wait_until("the fast server has answered", [this] { return proxy_->stat(b_.address(), "replies") == 2; });
  a_.thaw();
  client.expects("NS O1\r\nEX O2\r\nMN\r\n").and_nothing_more();
}

TEST_F(Protocol, ATooLargeValueDropsTheOldOneWhoeverRefusesIt) {
  for (const char* limit : {"max_value: 32MiB", "max_value: 1MiB"}) {
    Wire writer = start({kPatient, limit}).connect();
    Wire reader = proxy_->connect();
    const std::vector<std::string> keys = proxy_->keys_on(a_.address(), 2);
    writer.set(keys[0], "old");
    writer.set(keys[1], "neighbour");
    const std::string upload = set_command(keys[0], std::string(2'000'000, 'x'));
    for (size_t at = 0; at < upload.size(); at += 100'000) {
      writer.sends(upload.substr(at, 100'000));
      ASSERT_EQ(reader.get(keys[1]), "neighbour");
    }
    writer.expects("SERVER_ERROR object too large for cache\r\n").and_nothing_more();
    EXPECT_EQ(writer.get(keys[0]), std::nullopt);
    EXPECT_EQ(proxy_->stat("ejections"), 0);
  }
}

TEST_F(Protocol, StatsSumTheFleet) {
  Wire client = start().connect();
  for (int i = 0; i < 30; ++i) client.set(fmt::format("k{}", i), "v");
  client.sends("get k1 k2 absent\r\n").read_through("END\r\n");
  const auto fleet = client.stats();  // with the trailing space that PHP sends
  EXPECT_EQ(fleet.at("curr_items"), "30");
  EXPECT_EQ(fleet.at("get_hits"), "2");
  EXPECT_EQ(fleet.at("limit_maxbytes"), std::to_string(3 * (64 << 20)));
  EXPECT_EQ(fleet.at("pointer_size"), "64");
  EXPECT_EQ(fleet.at("pid"), std::to_string(proxy_->process().pid()));
  EXPECT_EQ(fleet.at("curr_connections"), "1");
  const auto own = client.stats("proxy");
  EXPECT_EQ(own.at("hits"), "2");
  EXPECT_EQ(own.at("misses"), "1");
  EXPECT_EQ(own.at("threads"), "2");
}

TEST_F(Protocol, FlushCanBeForbidden) {
  Wire client = start({kPatient, "allow_flush: false"}).connect();
  client.set("k", "v");
  EXPECT_EQ(client.ask("flush_all"), "CLIENT_ERROR flush_all not allowed");
  EXPECT_EQ(client.get("k"), "v");
}

TEST_F(Protocol, QuitDeliversALargeReplyThoughMoreInputFollows) {
  Wire client = start().connect();
  const std::string value(900'000, 'x');
  client.set("k", value);
  client.sends("get k k k k\r\nquit\r\n").offers(std::string(60'000, 'z'));
  EXPECT_TRUE(client.read_to_end() == repeated(value_reply("k", value), 4) + "END\r\n");
}

}  // namespace
}  // namespace mcring::testing
