#include <random>

#include "integration/fixture.h"
#include "support/frames.h"

namespace mcring::testing {
namespace {

using Binary = ThreeServers;

// One side of a comparison. CAS values differ between the sides, so each uses its own and shows only whether
// there is one.
struct Side {
  std::vector<Packet> run(std::vector<Packet> requests) {
    std::string bytes;
    for (Packet& request : requests) {
      if (request.cas == 1) request.cas = tokens.contains(request.key) ? tokens[request.key] : UINT64_MAX;
      bytes += request.bytes();
    }
    wire.sends(bytes + Packet{op::noop}.bytes());
    std::vector<Packet> responses;
    for (Packet response = read_packet(wire); response.opcode != op::noop; response = read_packet(wire)) {
      if (response.cas != 0) tokens[requests.at(response.opaque).key] = std::exchange(response.cas, 1);
      // memcached pads a counter that shrinks, or does not, as its other threads happen to be using the item.
      if (!response.extras.empty()) std::erase(response.value, ' ');
      responses.push_back(response);
    }
    return responses;
  }

  Wire wire;
  std::map<std::string, uint64_t> tokens;
};

Packet random_request(std::mt19937& random) {
  const auto one_of = [&random]<typename Item>(std::initializer_list<Item> items) {
    return items.begin()[random() % items.size()];
  };
  Packet request;
  request.key = one_of({"a"s, "b"s, "noreply"s, "with space"s, "line\r\nEND\r\n"s, "nul\0"s, "\xff\r"s,
                        std::string(250, 'k'), std::string(186, ' ')});
  const std::string value = one_of({""s, "7"s, "4294967296"s, "text\r\n"s, std::string(20'000, 'v')});
  const std::string life = network_order(one_of({0U, 0U, 1000U, 2'600'000U, 2'100'000'000U}), 4);
  request.opcode = one_of({op::get, op::getq, op::getk, op::getkq});
  switch (random() % 8) {
    case 0:
    case 1:
      request.opcode = one_of({op::set, op::setq, op::add, op::addq, op::replace, op::replaceq});
      request.extras = network_order(one_of({0U, 5U, UINT32_MAX}), 4) + life;
      request.value = value;
      break;
    case 2:
      request.opcode = one_of({op::append, op::appendq, op::prepend, op::prependq});
      request.value = value.substr(0, 5);
      break;
    case 3:
      request.opcode = one_of({op::incr, op::incrq, op::decr, op::decrq});
      request.extras = network_order(one_of({0UL, 3UL, 1UL << 32}), 8) + network_order(41, 8) +
                       one_of({life, network_order(UINT32_MAX, 4)});
      break;
    case 4:
      request.opcode = one_of({op::touch, op::gat, op::gatq, op::gatk, op::gatkq});
      request.extras = life;
      break;
    case 5:
      request.opcode = one_of({op::remove, op::removeq});
      break;
    default:
      break;
  }
  request.cas = one_of({0UL, 0UL, 0UL, 1UL, UINT64_MAX});
  return request;
}

// memcached 1.6.18 refuses a counter of 2^63 or more if the memory after it happens to hold a minus sign. So
// these are for servers that are still fresh, and the random counters stay small.
void compare_largest_counters(Side& ours, Side& theirs) {
  for (const std::string key : {"top", "the top"}) {
    for (const auto opcode : {op::incr, op::incrq, op::decr, op::decrq}) {
      for (const uint64_t delta : {0UL, 3UL, UINT64_MAX}) {
        const Packet count{opcode, key, network_order(delta, 8) + network_order(41, 8) + network_order(0, 4)};
        const std::vector<Packet> requests = {
            store(key, "18446744073709551615"), count, count, {op::get, key}};
        ASSERT_EQ(ours.run(requests), theirs.run(requests)) << ::testing::PrintToString(count);
      }
    }
  }
}

void compare_with_memcached(const RunningProxy& proxy) {
  const Memcached reference;
  Side ours{proxy.connect()};
  Side theirs{reference.connect()};
  compare_largest_counters(ours, theirs);
  std::mt19937 random(1);
  for (int round = 0; round < 1500; ++round) {
    std::vector<Packet> requests(1 + random() % 6);
    std::string story;
    for (uint32_t i = 0; i < requests.size(); ++i) {
      (requests[i] = random_request(random)).opaque = i;
      story += ::testing::PrintToString(requests[i]) + "\n";
    }
    ASSERT_EQ(ours.run(requests), theirs.run(requests)) << "in round " << round << ":\n" << story;
  }
}

TEST_F(Binary, AnswersRandomCommandsAsMemcachedDoes) { compare_with_memcached(start()); }

TEST_F(Binary, DoesSoWithReplicasAndTheCacheToo) {
  compare_with_memcached(start({kPatient, "replicas: {copies: 3}", "hot_keys: {cache_ttl: 10s}"}));
  EXPECT_GT(proxy_->stat("cache_hits"), 0);
}

TEST_F(Binary, BadFramesGetMemcachedsStatusOrItsClose) {
  const Memcached reference;
  start();
  std::string short_body = Packet{op::get, "key"}.bytes();
  short_body[11] = 1;
  const std::string noop = Packet{op::noop}.bytes();
  for (const std::string& bytes : {Packet{op::get}.bytes(),
                                   Packet{op::get, "k", "extra"}.bytes(),
                                   Packet{op::get, "k", "", "value"}.bytes(),
                                   Packet{op::get, std::string(251, 'k')}.bytes(),
                                   Packet{op::set, "k", "1234", "v"}.bytes(),
                                   Packet{op::setq, "", "12345678", "v"}.bytes(),
                                   Packet{op::incr, "k", "12345678"}.bytes(),
                                   Packet{op::append, "k", "1234", "v"}.bytes(),
                                   Packet{op::remove, "k", "1234"}.bytes(),
                                   Packet{op::noop, "k"}.bytes(),
                                   Packet{op::flush, "", "12"}.bytes(),
                                   Packet{op::touch, "k"}.bytes(),
                                   Packet{op::version, "", "", "v"}.bytes(),
                                   Packet{0x1b}.bytes(),
                                   Packet{0xfe, "", "", "swallowed"}.bytes(),
                                   Packet{op::stat, "nonsense"}.bytes(),
                                   Packet{op::list_mechanisms}.bytes(),
                                   Packet{op::log_in, "PLAIN", "", "\0u\0p"s}.bytes(),
                                   Packet{op::quit}.bytes(),
                                   Packet{op::quitq}.bytes(),
                                   Packet{op::flushq}.bytes(),
                                   Packet{op::flush, "", network_order(0, 4)}.bytes(),
                                   short_body,
                                   "get k\r\n" + noop,
                                   store("k", std::string(2 << 20, 'v')).bytes()}) {
    const auto reply_of = [&](Wire wire) {
      exchange(wire, {op::noop});
      wire.sends(bytes + noop).half_closes();
      return wire.read_to_end();
    };
    EXPECT_EQ(reply_of(proxy_->connect()), reply_of(reference.connect()))
        << fmt::format("{:?}", bytes.substr(0, 40));
  }
}

TEST_F(Binary, ADeclaredLengthTakesNoMemory) {
  Wire client = start().connect();
  std::string header = store("k", "").bytes();
  header.replace(8, 4, network_order(UINT32_MAX, 4));
  client.sends(header + std::string(8 << 20, 'v'));
  EXPECT_LT(proxy_->stat("memory_used"), 1 << 20);
}

TEST_F(Binary, ASetPastMaxValueTakesTheOldValueWithIt) {
  Wire client = start({kPatient, "max_value: 100B"}).connect();
  exchange(client, store("k", "old"));
  EXPECT_EQ(exchange(client, {op::append, "k", "", std::string(101, 'v')}).status, 3);
  EXPECT_EQ(exchange(client, {op::get, "k"}).value, "old");
  EXPECT_EQ(exchange(client, store("k", std::string(101, 'v'))).value, "Too large.");
  EXPECT_EQ(exchange(client, {op::get, "k"}).status, 1);
}

TEST_F(Binary, AKeyThatBase64CannotCarryIsRefusedClearly) {
  Wire client = start().connect();
  const Packet refusal = exchange(client, store(std::string(187, ' '), "v"));
  EXPECT_EQ(refusal.status, 4);
  EXPECT_THAT(refusal.value, HasSubstr("at most 186 bytes"));
  EXPECT_EQ(exchange(client, {op::noop}).status, 0);
}

TEST_F(Binary, SharesItemsWithTextClientsAndMergesItsGets) {
  Wire client = start().connect();
  proxy_->connect().sends("set k 9 0 1\r\nv\r\nms YSBi 1 b\r\nw\r\n").expects("STORED\r\nHD\r\n");
  EXPECT_EQ(exchange(client, {op::get, "k"}).extras, network_order(9, 4));
  EXPECT_EQ(exchange(client, {op::get, "a b"}).value, "w");

  std::string gets;
  for (const std::string& key : proxy_->keys_on(a_.address(), 50)) gets += Packet{op::getkq, key}.bytes();
  const uint64_t before = proxy_->stat(a_.address(), "commands");
  EXPECT_EQ(read_packet(client.sends(gets + Packet{op::noop}.bytes())).opcode, op::noop);
  EXPECT_LT(proxy_->stat(a_.address(), "commands") - before, 25);
}

TEST_F(Binary, StatsSumTheFleet) {
  Wire client = start().connect();
  for (const Address& server : layout_.servers) exchange(client, store(proxy_->key_on(server), "v"));
  std::map<std::string, std::string> stats;
  for (Packet row = exchange(client, {op::stat}); !row.key.empty(); row = read_packet(client))
    stats[row.key] = row.value;
  EXPECT_EQ(stats.at("curr_items"), "3");
  EXPECT_THAT(exchange(client, {op::version}).value, StartsWith("1.6.18"));
}

TEST_F(Binary, AFailedWriteIsAnErrorEvenWhenQuiet) {
  Wire client = start({kPatient, "failover: none"}).connect();
  const std::string key = proxy_->key_on(a_.address());
  a_.kill();
  EXPECT_EQ(exchange(client, {op::setq, key, network_order(0, 8), "v"}).status, 0x86);
  const auto touched =
      exchange(client, {op::touch, proxy_->keys_on(a_.address(), 2)[1], network_order(0, 4)});
  EXPECT_EQ(touched.status, 0x86);
  EXPECT_THAT(touched.value, HasSubstr("refused"));
  EXPECT_EQ(exchange(client, {op::get, key}).status, 1);
}

}  // namespace
}  // namespace mcring::testing
