#include <poll.h>

#include <sstream>

#include "integration/scaling.h"

namespace mcring::testing {
namespace {

const std::string kThree = "replicas: {copies: 3, write_acks: 2}";
const std::string kAllThree = "replicas: {copies: 3, write_acks: 3}";

class Replicas : public FiveServers {
 protected:
  // As `mcring locate` gives them.
  std::vector<Memcached*> copies_of(const std::string& name) {
    std::istringstream columns(run({MCRING_BINARY, "locate", "-c", proxy_->file(), name}).output);
    std::vector<Memcached*> copies;
    for (std::string column; columns >> column;) {
      for (Memcached& server : servers_) {
        if (server.address().text() == column) copies.push_back(&server);
      }
    }
    return copies;
  }
};

TEST_F(Replicas, AKeyIsOnTheServersThatLocateNames) {
  Wire client = start(5, {kPatient, kAllThree}).connect();
  client.ask("set k 3 0 1\r\nv");
  ASSERT_EQ(copies_of("k").size(), 3);
  for (const Memcached* copy : copies_of("k")) EXPECT_EQ(copy->connect().ask("get k"), "VALUE k 3 1");
  EXPECT_EQ(holders_of("k"), 3);
  EXPECT_EQ(client.ask("delete k"), "DELETED");
  EXPECT_EQ(holders_of("k"), 0);
}

TEST_F(Replicas, KillingTwoOfFiveLosesNoKeyAndFailsNoRead) {
  start(5, {kPatient, kAllThree, "read_errors: error"});
  fill(1000);
  under_load([](Wire& client, size_t i) { EXPECT_EQ(client.get(key(i % 1000)), key(i % 1000)); },
             [this] {
               for (const size_t victim : {1, 3}) {
                 wait_for_steps(1000);
                 servers_[victim].kill();
               }
               wait_for_steps(3000);
             });
  EXPECT_EQ(proxy_->stat("misses") + proxy_->stat("failed_reads"), 0);
  EXPECT_EQ(proxy_->connect().set("k", "v"), "STORED");
}

TEST_F(Replicas, TooFewAcknowledgementsIsAClearErrorAndADownCopyDoesNotHideAMiss) {
  Wire client = start(3, {kPatient, kThree, "read_errors: error"}).connect();
  copies_of("k")[1]->kill();
  EXPECT_EQ(client.set("k", "v"), "STORED");
  EXPECT_EQ(client.ask("delete k"), "DELETED");
  client.sends("get k\r\n").expects("END\r\n");
  copies_of("k")[2]->kill();
  EXPECT_EQ(client.set("k", "v"), "SERVER_ERROR too few replicas answered");
}

TEST_F(Replicas, AWriteDoesNotWaitForAFrozenCopyWhichIsThenNeverRead) {
  Wire client = start(3, {"timeout: 1h", "replicas: {copies: 3, read_from: least_loaded}"}).connect();
  client.set("k", "old");
  wait_until("all have it", [this] { return holders_of("k") == 3; });
  copies_of("k")[2]->freeze();
  EXPECT_EQ(client.set("k", "new"), "STORED");
  for (int i = 0; i < 200; ++i) ASSERT_EQ(proxy_->connect().get("k"), "new");
  copies_of("k")[2]->thaw();
}

TEST_F(Replicas, AServerThatComesBackEmptyIsRefilledByReads) {
  Wire client = start(3, {kPatient, kAllThree, kQuickProbes}).connect();
  fill(300, 500);
  client.ask("delete " + key(0));
  servers_[0].start();
  wait_until("it is refilled", [this] {
    EXPECT_EQ(hits(*proxy_, 300), 299);
    return servers_[0].stat("curr_items") == 299;
  });
  EXPECT_NEAR(std::stoi(servers_[0].connect().ask("mg key1 t").substr(4)), 449, 50);
  EXPECT_EQ(holders_of(key(0)), 0);
}

TEST_F(Replicas, ARepairNeverRevivesAKeyDeletedWhileACopyWasOut) {
  Wire client = start(3, {kHasty, kThree, kQuickProbes}).connect();
  client.set("k", "v");
  wait_until("all have it", [this] { return holders_of("k") == 3; });
  const Memcached& last = *copies_of("k")[2];
  last.freeze();
  client.set("other", "v");
  proxy_->wait_for_state(last.address(), "ejected");
  EXPECT_EQ(client.ask("delete k"), "DELETED");
  last.thaw();
  proxy_->wait_for_state(last.address(), "up");
  EXPECT_EQ(client.get("k"), std::nullopt);
  EXPECT_EQ(holders_of("k"), 0);
}

TEST_F(Replicas, ALockHasOneWinnerACounterLosesNothingAndCopiesAgree) {
  Wire client = start(5, {kPatient, kThree}).connect();
  client.set("counter", "0");
  const bool has_meta = servers_[0].has(protocol::Feature::meta);
  std::atomic<size_t> inside = 0;
  std::atomic<size_t> wins = 0;
  under_load(
      [&](Wire& wire, size_t i) {
        wire.ask(i % 2 == 0 || !has_meta ? "incr counter 1" : "ma counter");
        wire.set("contested", std::to_string(i));
        if (wire.ask("add lock 0 0 1\r\nv") != "STORED") return;
        EXPECT_EQ(++inside, 1);
        wire.get("lock");
        ++wins;
        --inside;
        EXPECT_EQ(wire.ask("delete lock"), "DELETED");
      },
      [this] { wait_for_steps(1500); });
  EXPECT_GT(wins, 10);
  EXPECT_EQ(client.get("counter"), std::to_string(steps_));
  for (const char* name : {"counter", "contested"}) {
    for (const Memcached* copy : copies_of(name))
      wait_until("the copy agrees", [&] { return copy->connect().get(name) == client.get(name); });
  }
}

TEST_F(Replicas, LeastLoadedSpreadsReadsAndSteersAroundASlowServer) {
  Wire client =
      start(3, {"timeout: 1h", "replicas: {copies: 3, write_acks: 3, read_from: least_loaded}"}).connect();
  client.set("k", "v");
  wait_until("every copy is read", [&] {
    for (int i = 0; i < 100; ++i) EXPECT_EQ(client.get("k"), "v");
    return std::all_of(servers_.begin(), servers_.begin() + 3,
                       [](const Memcached& server) { return server.stat("get_hits") > 0; });
  });
  // Each worker may lose a few reads to the frozen server, and then no more.
  servers_[0].freeze();
  std::deque<Wire> stuck;
  for (int answered = 0; answered < 300;) {
    Wire reader = proxy_->connect();
    reader.sends("get k\r\n");
    pollfd reply{reader.descriptor(), POLLIN, 0};
    wait_until("it is answered or queued", [&] {
      return poll(&reply, 1, 0) == 1 || proxy_->stat(servers_[0].address(), "in_flight") +
                                                proxy_->stat(servers_[0].address(), "unsent") >
                                            stuck.size();
    });
    if (poll(&reply, 1, 0) == 1) {
      ++answered;
    } else {
      stuck.push_back(std::move(reader));
    }
  }
  EXPECT_LT(stuck.size(), 30);
  servers_[0].thaw();
}

TEST_F(Replicas, WithReadAcksADisagreementIsAMissAndIsRepaired) {
  Wire client = start(3, {kPatient, "replicas: {copies: 3, write_acks: 3, read_acks: 2}"}).connect();
  client.set("k", "right");
  copies_of("k")[0]->connect().set("k", "wrong");
  EXPECT_EQ(client.get("k"), std::nullopt);
  EXPECT_EQ(client.get("k"), "right");
  EXPECT_EQ(copies_of("k")[0]->connect().get("k"), "right");
  EXPECT_EQ(proxy_->stat("disagreements"), 1);
}

TEST_F(Replicas, ACopyThatHasExpiredALittleEarlyIsNoDisagreement) {
  Wire client = start(2, {kPatient, "replicas: {copies: 2, read_acks: 2}"}).connect();
  Memcached& first = *copies_of("lock")[0];
  first.connect().set("lock", "held", 3);
  client.get("lock");
  EXPECT_EQ(proxy_->stat("disagreements"), 0);
  EXPECT_EQ(first.stat("delete_hits"), 0);
}

TEST_F(Replicas, ACommandThatEveryCopyRejectsChangesNothing) {
  Wire client = start(3, {kPatient, kAllThree}).connect();
  client.set("k", "v");
  EXPECT_THAT(client.ask("incr k 1"), StartsWith("CLIENT_ERROR"));
  if (servers_[0].has(protocol::Feature::meta) && !servers_[0].has(protocol::Feature::chosen_cas)) {
    EXPECT_THAT(client.ask("ms k 1 E5\r\nw"), StartsWith("CLIENT_ERROR"));
  }
  layout_.pool_keys.emplace_back("server_meta: false");
  proxy_->reload(layout_.yaml());
  EXPECT_THAT(client.ask("ms k 1\r\nw"), StartsWith("SERVER_ERROR meta commands need"));
  EXPECT_EQ(client.get("k"), "v");
}

TEST_F(Replicas, RaisingCopiesAfterTheWindowBringsNoOldCopyBack) {
  Wire client = start(3, {kPatient, "handover: {window: 1ms}", kThree}).connect();
  client.set("k", "old");
  layout_.pool_keys.pop_back();
  proxy_->reload(layout_.yaml());
  proxy_->wait_for_log("the handover has ended");
  ASSERT_EQ(client.ask("delete k"), "DELETED");
  ASSERT_EQ(holders_of("k"), 2);
  layout_.pool_keys.push_back(kThree);
  EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("fenced off"));
  EXPECT_EQ(client.get("k"), std::nullopt);
}

TEST_F(Replicas, CheckAndPlanKnowAboutThem) {
  use_first(3);
  const auto file = [this](const std::string& line) {
    return file_with(Layout{layout_.servers, {line}}.yaml());
  };
  const auto errors = [&](const std::string& line) {
    return run({MCRING_BINARY, "check", "-c", file(line)}).errors;
  };
  EXPECT_EQ(errors(kThree), "");
  EXPECT_THAT(errors("replicas: {copies: 4}"), HasSubstr("replicas.copies: 4 copies need as many servers"));
  EXPECT_THAT(errors("replicas: {copies: 2, write_acks: 3}"),
              HasSubstr("replicas.write_acks: 3 is more than copies"));
  EXPECT_THAT(errors("replicas: {copies: 3, read_from: least_loaded}"), HasSubstr("stale"));
  EXPECT_THAT(errors("hot_keys: {cache_ttl: 1s}"), HasSubstr("stale"));
  EXPECT_THAT(run({MCRING_BINARY, "plan", file("replicas: {copies: 2}"), file(kThree)}).output,
              HasSubstr("100.00% of the keys get a copy on a new server"));
}

}  // namespace
}  // namespace mcring::testing
