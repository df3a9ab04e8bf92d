#include <sys/socket.h>

#include <poll.h>

#include <future>
#include <thread>

#include "integration/fixture.h"
#include "os/limits.h"

namespace mcring::testing {
namespace {

constexpr size_t kMiB = 1 << 20;
constexpr size_t kLimit = 32 * kMiB;

class Bounded : public ThreeServers {
 protected:
  Wire start_bounded(const std::string& timeout = kPatient) {
    layout_.top_keys.emplace_back("max_memory: 32MiB");
    Wire neighbour = start({timeout, "repair: {max_size: 1MiB}"}).connect();
    small_key_ = proxy_->key_on(a_.address());
    big_key_ = proxy_->keys_on(a_.address(), 2)[1];
    neighbour.set(big_key_, big_);
    return neighbour;
  }

  void expect_served(Wire& neighbour) {
    EXPECT_EQ(neighbour.set(small_key_, "small"), "STORED");
    EXPECT_EQ(neighbour.get(small_key_), "small");
    EXPECT_TRUE(neighbour.get(big_key_) == big_);
    EXPECT_EQ(neighbour.set(big_key_, big_), "STORED");
  }

  // Once the offenders have gone.
  void expect_ceiling_held_and_memory_falls() {
    wait_until("the buffers are freed", [this] { return proxy_->stat("memory_used") < 2 * kMiB; });
    if (kSanitized) return;
    EXPECT_LT(proxy_->process().memory("VmHWM"), kLimit + kMiB + 32 * kMiB);
    wait_until("resident memory falls", [this] { return proxy_->process().memory("VmRSS") < 28 * kMiB; });
  }

  std::vector<Wire> connect_many(size_t count) {
    raise_file_limit();
    std::vector<Wire> clients;
    clients.reserve(count);
    while (clients.size() < count) clients.push_back(proxy_->connect());
    return clients;
  }

  const std::string big_ = std::string(1'000'000, 'x');
  std::string small_key_;
  std::string big_key_;
};

TEST_F(Bounded, AFewClientsThatNeverReadAreOnlyPushedBack) {
  Wire neighbour = start_bounded();
  std::vector<Wire> offenders = connect_many(2);
  for (Wire& offender : offenders) offender.sends(repeated("get " + big_key_ + "\r\n", 5000));
  for (int i = 0; i < 20; ++i) expect_served(neighbour);
  EXPECT_EQ(proxy_->stat("clients_evicted"), 0);
  for (int i = 0; i < 200; ++i) offenders[0].expects(value_reply(big_key_, big_) + "END\r\n");
  offenders.clear();
  expect_ceiling_held_and_memory_falls();
}

TEST_F(Bounded, ManyThatNeverReadAreDisconnectedAndTheirNeighbourIsNot) {
  Wire neighbour = start_bounded();
  std::vector<Wire> offenders = connect_many(40);
  for (Wire& offender : offenders) offender.sends(repeated("get " + big_key_ + "\r\n", 5000));
  wait_until("offenders are disconnected", [&] {
    expect_served(neighbour);
    return proxy_->stat("clients_evicted") > 0;
  });
  expect_served(neighbour);
  EXPECT_EQ(proxy_->stat("ejections"), 0);
  offenders.clear();
  expect_ceiling_held_and_memory_falls();
}

TEST_F(Bounded, AMultigetOfGigabytesStreamsBackWhole) {
  Wire client = start_bounded();
  const std::string other_key = proxy_->key_on(b_.address());
  client.set(other_key, big_);
  const std::string pair = value_reply(big_key_, big_) + value_reply(other_key, big_);
  client.sends("get" + repeated(" " + big_key_ + " " + other_key, 1100) + "\r\n");
  for (int i = 0; i < 1100; ++i) client.expects(pair);
  client.expects("END\r\n").and_nothing_more();
  expect_ceiling_held_and_memory_falls();
}

TEST_F(Bounded, ReadsAreNotLostToAWriteBehindThem) {
  Wire client = start_bounded();
  client.sends(repeated("get absent\r\n", 100))
      .expects(repeated("END\r\n", 100));  // Flow control then expects small values.
  client.sends(repeated("get " + big_key_ + "\r\n", 100) + "delete " + big_key_ + "\r\n");
  for (int i = 0; i < 100; ++i) client.expects(value_reply(big_key_, big_) + "END\r\n");
  client.expects("DELETED\r\n");
}

TEST_F(Bounded, TheWinTokenIsNotLostWhenReadsBeforeItAreFetchedAgain) {
  Wire client = start_bounded();
  client.ask("md " + big_key_ + " I");
  Wire reader = proxy_->connect();
  reader.sends(repeated("get " + big_key_ + "\r\n", 12) + "mg " + big_key_ + "\r\nmn\r\n");
  wait_until("a value is dropped", [this] { return proxy_->stat("refetches") > 0; });
  EXPECT_THAT(reader.read_through("MN\r\n").substr(12 * big_.size()),
              ::testing::EndsWith("HD X W\r\nMN\r\n"));
}

TEST_F(Bounded, TricklingUploadsCannotSitOnTheMemory) {
  Wire neighbour = start_bounded();
  std::vector<Wire> offenders = connect_many(4);
  for (Wire& offender : offenders) offender.sends("set k 0 0 6000000\r\n");
  const std::jthread trickle([&](const std::stop_token& stop) {
    for (; !stop.stop_requested(); std::this_thread::sleep_for(100ms)) {
      for (Wire& offender : offenders) offender.offers(big_.substr(0, 17'000));
    }
  });
  wait_until("the memory is taken", [this] { return proxy_->stat("memory_used") > 18 * kMiB; });
  EXPECT_EQ(neighbour.set("k", repeated(big_, 7)),
            "SERVER_ERROR object too large for cache");  // says the server
  EXPECT_GT(proxy_->stat("clients_evicted"), 0);
}

TEST_F(Bounded, ASlowButSteadyReaderGetsAllItsDataWhileOffendersGo) {
  Wire neighbour = start_bounded();
  const std::string all = repeated(value_reply(big_key_, big_) + "END\r\n", 100);
  Wire slow = proxy_->connect();
  slow.sends(repeated("get " + big_key_ + "\r\n", 100));
  std::vector<Wire> offenders = connect_many(40);
  for (Wire& offender : offenders) offender.sends(repeated("get " + big_key_ + "\r\n", 100));

  std::string_view rest = all;
  {
    const std::jthread reader([&](const std::stop_token& stop) {
      for (; !stop.stop_requested(); std::this_thread::sleep_for(10ms)) {
        EXPECT_NO_THROW(slow.expects(rest.substr(0, 4000)));
        rest.remove_prefix(4000);
      }
    });
    wait_until("offenders are disconnected",
               [&] { return neighbour.stats("proxy").at("clients_evicted") != "0"; });
  }
  slow.expects(rest).and_nothing_more();
  offenders.clear();
  expect_ceiling_held_and_memory_falls();
}

TEST_F(Bounded, AFloodAtAFrozenServerFailsFastAndDelaysNobodyElse) {
  Wire neighbour = start_bounded("timeout: 1h");
  const std::vector<std::string> keys = proxy_->keys_on(b_.address(), 2);
  neighbour.get(keys[0]);
  b_.freeze();
  const std::string sets = repeated(
      set_command(keys[0], std::string(100, 'x')) + set_command(keys[1], big_.substr(0, 200'000)), 10);
  std::vector<Wire> flooders = connect_many(60);
  std::vector<size_t> sent(flooders.size());
  wait_until("every flooder is pushed back or failed, and the queue is capped", [&] {
    size_t settled = 0;
    for (size_t i = 0; i < flooders.size(); ++i) {
      const size_t taken = flooders[i].offers(std::string_view(sets).substr(sent[i] % sets.size()));
      sent[i] += taken;
      pollfd reply{flooders[i].descriptor(), POLLIN, 0};
      settled += taken == 0 || poll(&reply, 1, 0) == 1 ? 1 : 0;
    }
    EXPECT_EQ(neighbour.set(small_key_, "v"), "STORED");
    return settled == flooders.size() && proxy_->stat("failed_writes") > 0;
  });
  EXPECT_EQ(neighbour.set(keys[1], big_ + big_), "SERVER_ERROR server overloaded");
  expect_served(neighbour);
  flooders.clear();
  b_.thaw();
  expect_ceiling_held_and_memory_falls();
}

TEST_F(Bounded, HalfSentValuesAreDisconnectedWhenOthersNeedTheMemory) {
  Wire neighbour = start_bounded();
  std::vector<Wire> offenders = connect_many(100);
  for (Wire& offender : offenders) offender.offers("set k 0 0 1000000\r\n" + big_.substr(0, 900'000));
  expect_served(neighbour);
  wait_until("offenders are disconnected", [this] { return proxy_->stat("clients_evicted") > 0; });
  offenders.clear();
  EXPECT_EQ(neighbour.get("k"), std::nullopt);
  expect_ceiling_held_and_memory_falls();
}

TEST_F(Bounded, SoAreEndlessMultigetLines) {
  Wire neighbour = start_bounded();
  std::vector<Wire> offenders = connect_many(60);
  const std::string line = "get" + repeated(" key", 500'000);
  for (Wire& offender : offenders) offender.offers(line);
  wait_until("offenders are disconnected", [this] { return proxy_->stat("clients_evicted") > 0; });
  expect_served(neighbour);
  offenders.clear();
  expect_ceiling_held_and_memory_falls();
}

TEST_F(Bounded, HonestClientsThatWantMoreThanThereIsAllGetServed) {
  start_bounded();
  std::vector<std::future<void>> clients;
  clients.reserve(48);
  for (int i = 0; i < 48; ++i) {
    clients.push_back(std::async(std::launch::async, [this] {
      Wire client = proxy_->connect();
      for (int round = 0; round < 3; ++round) {
        EXPECT_EQ(client.set(big_key_, big_), "STORED");
        client.sends(fmt::format("get {0} {0} {0}\r\n", big_key_));
        for (int k = 0; k < 3; ++k) client.expects(value_reply(big_key_, big_));
        client.expects("END\r\n");
      }
    }));
  }
  for (std::future<void>& client : clients) client.get();
  expect_ceiling_held_and_memory_falls();
}

TEST_F(Bounded, AnIdleServerConnectionGivesUpTheRoomForLargeValuesAndStaysOpen) {
  Wire client = start_bounded();
  ASSERT_TRUE(client.get(big_key_) == big_);
  const uint64_t connections = a_.stat("total_connections");
  wait_until("the inbox shrinks", [this] { return proxy_->stat("memory_used") < 100'000; });
  EXPECT_TRUE(client.get(big_key_) == big_);
  EXPECT_EQ(a_.stat("total_connections"), connections + 1);  // that is this question's
}

TEST_F(Bounded, TenThousandIdleClientsAreCheap) {
  const size_t before = start().process().memory("VmRSS");
  std::vector<Wire> clients = connect_many(10'000);
  std::string request = "set k 0 0 1\r\nv\r\nget k a b c";
  request.resize(2046, ' ');  // fills the first read exactly, which earns a larger buffer
  for (Wire& client : clients) client.sends(request + "\r\n");
  for (Wire& client : clients) client.expects("STORED\r\nVALUE k 0 1\r\nv\r\nEND\r\n");
  wait_until("buffers are freed", [this] { return proxy_->stat("memory_used") / 10'000 < 1100; });
  if (kSanitized) return;
  wait_until("memory falls", [&] { return (proxy_->process().memory("VmRSS") - before) / 10'000 < 8192; });
}

TEST_F(Bounded, ClientsPastTheLimitAreToldSo) {
  layout_.top_keys.emplace_back("max_connections: 3");
  start();
  std::vector<Wire> clients = connect_many(3);
  EXPECT_EQ(proxy_->connect().read_to_end(), "ERROR Too many open connections\r\n");
  EXPECT_EQ(clients[0].stats("proxy").at("rejected_connections"), "1");
  clients.pop_back();
  wait_until("there is room", [this] { return proxy_->connect().ask("mn") == "MN"; });
}

}  // namespace
}  // namespace mcring::testing
