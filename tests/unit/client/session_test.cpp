// Sessions and backends with no sockets: the test plays the clients and the one server.
#include "client/session.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "routes/pool_route.h"
#include "support/transcript.h"
#include "support/wire.h"
#include "topology/planner.h"

namespace mcring {
namespace {

using testing::fill;
using testing::repeated;

std::string take_all(memory::Outbox& outbox) {
  std::string bytes;
  for (const memory::Buffer& chunk : outbox.chunks()) bytes += chunk.view();
  return bytes;
}

struct FakeTransport final : Transport {
  explicit FakeTransport(Backend& owner) : backend(&owner) {}
  void write() override {
    sent += take_all(backend->outbox());
    backend->on_sent(backend->outbox().size());
  }
  bool has_input() override { return has_unread; }
  void half_close() override { backend = nullptr; }
  bool is_finished() const override { return finished; }
  void close() override { backend = nullptr; }
  bool is_outdated() const override { return false; }

  Backend* backend;
  std::string sent;
  bool finished = false;
  bool has_unread = false;
};

struct Client {
  explicit Client(std::shared_ptr<Route> route) : session(std::move(route), wake) {}
  void sends(std::string_view bytes) {
    unsent += bytes;
    advance();
  }
  void advance() {
    for (session.advance(); session.wants_bytes() && !unsent.empty(); session.advance()) {
      const size_t taken = fill(session.read_space(), unsent);
      unsent.erase(0, taken);
      session.on_received(taken);
    }
  }
  std::string reads() {
    std::string bytes = take_all(session.outbox());
    session.outbox().clear();
    advance();
    return bytes;
  }

  Job wake = Job::calling<&Client::advance>(this);
  Session session;
  std::string unsent;
};

class SessionTest : public ::testing::Test {
 protected:
  ~SessionTest() override { context_.tasks.clear(); }

  // What the server has been sent since it was last asked.
  std::string server_gets() {
    context_.scheduler.run();
    if (std::exchange(connecting_, false)) {
      line_->backend->on_connected();
      EXPECT_EQ(server_gets(), "version\r\n");
      server_says(version_);
    }
    return std::exchange(line_->sent, {});
  }
  void server_says(std::string_view bytes) {
    while (!bytes.empty() && line_->backend != nullptr) {
      const size_t taken = fill(line_->backend->read_space(), bytes);
      bytes.remove_prefix(taken);
      line_->backend->on_received(taken);
    }
    context_.scheduler.run();
  }
  // The thread runs meanwhile, and each alarm rings on time.
  void pass(Duration time) {
    const Time end = context_.now() + time;
    while (context_.now() < end)
      pause(std::min(end, context_.scheduler.next_alarm().value_or(end)) - context_.now());
  }
  // The thread does not run meanwhile.
  void pause(Duration time) {
    context_.scheduler.set_time(context_.now() + time);
    context_.scheduler.run();
  }
  Server& server() const { return *snapshot_->servers[0]; }

  Process process_{1, 16 * memory::kMiB};
  Context context_{process_, 0, {.wake = [] {}}};
  std::shared_ptr<FakeTransport> line_;
  bool connecting_ = false;
  std::string version_ = "VERSION 1.6.18\r\n";
  std::shared_ptr<const PoolSnapshot> snapshot_ = [] {
    const Transition start =
        Planner{2, [](Server&) {}}.plan({.pools = {{.servers = {{{"server", 1}}}}}}, {}, {});
    start.configure_servers({});
    return start.steps[0][0];
  }();
  Backends backends_{context_, [this](Backend& backend) {
                       connecting_ = true;
                       return line_ = std::make_shared<FakeTransport>(backend);
                     }};
  std::shared_ptr<Route> route_ = make_pool_route(std::make_shared<PoolView>(context_, snapshot_, backends_));
  Client alice_{route_};
  Client bob_{route_};
};

TEST_F(SessionTest, MergesGetsAcrossClientsButNeverAcrossAWrite) {
  alice_.sends("get a b\r\n");
  bob_.sends("get c\r\ndelete a\r\nget a\r\n");
  alice_.sends("get d\r\ngets e\r\n");
  EXPECT_EQ(server_gets(), "get a b c\r\ndelete a\r\nget a d\r\ngets e\r\n");
  server_says("VALUE a 0 1\r\nA\r\nVALUE c 0 1\r\nC\r\nEND\r\nDELETED\r\nVALUE d 0 1\r\nD\r\nEND\r\nEND\r\n");
  EXPECT_EQ(alice_.reads(), "VALUE a 0 1\r\nA\r\nEND\r\nVALUE d 0 1\r\nD\r\nEND\r\nEND\r\n");
  EXPECT_EQ(bob_.reads(), "VALUE c 0 1\r\nC\r\nEND\r\nDELETED\r\nEND\r\n");
}

TEST_F(SessionTest, AKeyAskedForTwiceInOneBatchIsFetchedOnce) {
  alice_.sends("get a b a\r\n");
  bob_.sends("get b c a\r\n");
  EXPECT_EQ(server_gets(), "get a b c\r\n");
  server_says("VALUE a 0 1\r\nA\r\nVALUE c 0 1\r\nC\r\nEND\r\n");
  EXPECT_EQ(alice_.reads(), "VALUE a 0 1\r\nA\r\nVALUE a 0 1\r\nA\r\nEND\r\n");
  EXPECT_EQ(bob_.reads(), "VALUE c 0 1\r\nC\r\nVALUE a 0 1\r\nA\r\nEND\r\n");
}

TEST_F(SessionTest, AReplyWaitsOnlyAMomentForTheRestOfItsBatch) {
  alice_.sends("mg a\r\nmg b\r\n");
  bob_.sends("mg c\r\n");
  bob_.sends("mg d\r\n");
  server_gets();
  server_says("EN\r\n");
  EXPECT_FALSE(alice_.session.has_output());
  pass(2ms);
  EXPECT_TRUE(alice_.session.has_output());
  server_says("EN\r\nEN\r\n");
  EXPECT_TRUE(bob_.session.has_output()) << "its second request came separately";
}

TEST_F(SessionTest, PartOfAMultigetsReplyWaitsLongerButNotForEver) {
  alice_.sends("get a b\r\n");
  server_gets();
  server_says("VALUE a 0 1\r\nA\r\n");
  EXPECT_FALSE(alice_.session.has_output());
  pass(5ms);
  EXPECT_FALSE(alice_.session.has_output());
  pass(6ms);
  EXPECT_TRUE(alice_.session.has_output());
}

TEST_F(SessionTest, AWholeReplyCutsThatWaitShort) {
  alice_.sends("get a b\r\nmg c\r\n");
  server_gets();
  server_says("VALUE a 0 1\r\nA\r\n");
  EXPECT_FALSE(alice_.session.has_output());
  server_says("END\r\n");
  EXPECT_FALSE(alice_.session.has_output());
  pass(2ms);
  EXPECT_TRUE(alice_.session.has_output());
}

TEST_F(SessionTest, ALoadedThreadGathersCallsUntilTheNextReplyButOnlyForAMoment) {
  context_.is_loaded = true;
  alice_.sends(testing::repeated("mg a\r\n", 20));
  server_gets();
  bob_.sends("get b\r\n");
  EXPECT_EQ(server_gets(), "");
  pass(BatchPolicy::kLongestWait - 1us);
  bob_.sends("get c\r\n");
  EXPECT_EQ(server_gets(), "");
  pass(1us);
  EXPECT_EQ(server_gets(), "get b c\r\n");

  bob_.sends("get d\r\n");
  EXPECT_EQ(server_gets(), "");
  server_says(testing::repeated("EN\r\n", 20) + "END\r\n");
  EXPECT_EQ(server_gets(), "get d\r\n");
}

TEST_F(SessionTest, OnlyCallsForAServerThatIsBehindCountAsBacklog) {
  alice_.sends("mg a\r\n");
  server_gets();
  server_says("EN\r\n");
  pass(1min);  // so that the next round trip is the only one remembered
  alice_.sends("mg a\r\n");
  server_gets();
  pass(1ms);
  server_says("EN\r\n");

  alice_.sends("mg b\r\n");
  server_gets();
  pass(2ms);
  alice_.sends("mg c\r\n");
  server_gets();
  EXPECT_EQ(context_.backlog, 0);
  pass(2ms);
  alice_.sends("mg d\r\n");
  server_gets();
  EXPECT_EQ(context_.backlog, 3);
  server_says("EN\r\nEN\r\nEN\r\n");
  EXPECT_EQ(context_.backlog, 0);
}

TEST_F(SessionTest, AClientThatLeftDoesNotPassItsReplyOn) {
  alice_.sends("mg secret v\r\n");
  bob_.sends("mg mine v\r\n");
  server_gets();
  alice_.session.abandon();
  EXPECT_FALSE(alice_.session.is_idle());
  server_says("VA 6\r\nsecret\r\nEN\r\n");
  EXPECT_EQ(bob_.reads(), "EN\r\n");
  EXPECT_TRUE(alice_.session.is_idle());
}

TEST_F(SessionTest, AHugeMultigetGoesOutInSlicesThatGrow) {
  std::string line = "get";
  for (int i = 0; i < 5000; ++i) line += " k" + std::to_string(i);
  alice_.sends(line + "\r\n");
  for (const size_t expected : {size_t{64}, FlowControl::kMaxCalls}) {
    const std::string slice = server_gets();
    EXPECT_EQ(std::ranges::count(slice, 'k'), expected);
    server_says(repeated("END\r\n", std::ranges::count(slice, '\n')));
  }
}

TEST_F(SessionTest, NoMoreIsTakenInWhileRepliesAreUnread) {
  const std::string reply = "VA 100000\r\n" + std::string(100'000, 'x') + "\r\n";
  alice_.sends(repeated("mg k v\r\n", 200));
  size_t asked = 0;
  while (const size_t more = std::ranges::count(server_gets(), '\n')) {
    asked += more;
    server_says(repeated(reply, more));
  }
  EXPECT_LT(asked, 100);
  EXPECT_LT(process_.budget.used(), 3 * memory::kMiB);

  std::string got;
  while (!alice_.session.is_idle() || !alice_.session.outbox().empty()) {
    got += alice_.reads();
    server_says(repeated(reply, std::ranges::count(server_gets(), '\n')));
  }
  EXPECT_TRUE(got == repeated(reply, 200));
}

TEST_F(SessionTest, ATimedOutWriteKeepsItsKeyInDoubtUntilTheServerClosesTheOrphan) {
  alice_.sends("set k 0 0 1\r\n1\r\n");
  server_gets();
  const std::shared_ptr<FakeTransport> given_up = line_;
  pass(499ms);
  EXPECT_EQ(alice_.reads(), "");
  pass(2ms);
  EXPECT_EQ(alice_.reads(), "SERVER_ERROR server timed out\r\n");

  bob_.sends("get k\r\nincr k 1\r\nset k 0 0 1\r\n2\r\n");
  EXPECT_EQ(server_gets(), "set k 0 0 1\r\n2\r\n");
  server_says("STORED\r\n");
  EXPECT_EQ(bob_.reads(), "END\r\nSERVER_ERROR an earlier write of this key is in doubt\r\nSTORED\r\n");
  EXPECT_EQ(snapshot_->servers[0]->repair.key_state("k"), Ledger::KeyState::in_doubt);
  given_up->finished = true;
  pass(10ms);
  EXPECT_EQ(snapshot_->servers[0]->repair.key_state("k"), Ledger::KeyState::pending_delete);
}

TEST_F(SessionTest, AfterAResetOnlyReadsAreSentAgain) {
  alice_.sends("incr n 1\r\nget a\r\n");
  bob_.sends("get b\r\ndelete b\r\n");
  server_gets();
  line_->backend->on_failure(Failure::closed);
  EXPECT_EQ(server_gets(), "get a\r\n") << "the get of b would now come after its delete";
  server_says("VALUE a 0 1\r\nA\r\nEND\r\n");
  EXPECT_EQ(alice_.reads(), "SERVER_ERROR connection to server closed\r\nVALUE a 0 1\r\nA\r\nEND\r\n");
  EXPECT_EQ(bob_.reads(), "END\r\nSERVER_ERROR connection to server closed\r\n");
}

TEST_F(SessionTest, AReplyThatDoesNotFitEndsTheConnection) {
  for (const char* reply :
       {"STORED\r\n", "VALUE other 0 1\r\nx\r\nEND\r\n", "VALUE a 0 1\r\nxy\r\nEND\r\n", "MN\r\n", "\r\n"}) {
    snapshot_->servers[0]->health.on_reply();
    alice_.sends("get a\r\n");
    ASSERT_EQ(server_gets(), "get a\r\n");
    server_says(reply);
    EXPECT_EQ(line_->backend, nullptr) << reply;
    EXPECT_EQ(alice_.reads(), "END\r\n") << reply;
  }
}

TEST_F(SessionTest, AnErrorLineIsAnAnswer) {
  for (const std::string error : {"ERROR\r\n", "CLIENT_ERROR no\r\n", "SERVER_ERROR no\r\n"}) {
    alice_.sends("touch k 1\r\ndelete k\r\nmg k\r\n");
    bob_.sends("incr n 1\r\n");
    server_gets();
    server_says(error + error + "EN\r\n2\r\n");
    EXPECT_EQ(alice_.reads(), error + error + "EN\r\n");
    EXPECT_EQ(bob_.reads(), "2\r\n");
  }
  EXPECT_EQ(server().counters.total(telemetry::ServerStat::connects), 1);
}

TEST_F(SessionTest, ARefusedStorageLineEndsTheConnectionButIsNotHeldAgainstTheServer) {
  for (int i = 0; i < 5; ++i) {
    alice_.sends("add k 0 0 1\r\nx\r\n");
    server_gets();
    server_says("CLIENT_ERROR no\r\nERROR\r\n");
    EXPECT_EQ(line_->backend, nullptr) << "the block may have run as commands";
    EXPECT_EQ(alice_.reads(), "CLIENT_ERROR no\r\n");
  }
  EXPECT_EQ(server().health.ejection_epoch(), 0);
}

TEST_F(SessionTest, WhenAServerDropsItsRepliesOnlyTheLargeReadFails) {
  const std::string no_memory(protocol::lines::kNoMemoryForReply);
  alice_.sends("get large\r\n");
  bob_.sends("get small\r\n");
  EXPECT_EQ(server_gets(), "get large small\r\n");
  server_says(no_memory);
  for (int round = 0; round < 2; ++round) {
    EXPECT_EQ(server_gets(), "mn\r\nget large\r\nmn\r\nget small\r\n");
    server_says("MN\r\n" + no_memory + "\r\nMN\r\nVALUE small 0 1\r\ns\r\nEND\r\n");
    EXPECT_EQ(alice_.reads(), "END\r\n");
    EXPECT_EQ(bob_.reads(), "VALUE small 0 1\r\ns\r\nEND\r\n");

    alice_.sends("incr n 1\r\nget large\r\n");
    bob_.sends("get small\r\n");
    EXPECT_EQ(server_gets(), "incr n 1\r\nmn\r\nget large small\r\n");
    server_says("1\r\nMN\r\n" + no_memory);
    EXPECT_EQ(alice_.reads(), "1\r\n");
  }
  EXPECT_EQ(server().counters.total(telemetry::ServerStat::connects), 2);
  EXPECT_TRUE(server().health.is_answering());
}

TEST_F(SessionTest, TheProxysOwnPauseDoesNotCountTowardsTheTimeout) {
  alice_.sends("incr n 1\r\n");
  server_gets();
  pause(10s);
  pass(200ms);
  server_says("1\r\n");
  EXPECT_EQ(alice_.reads(), "1\r\n");

  alice_.sends("incr n 1\r\n");
  server_gets();
  pause(10s);
  pass(501ms);
  EXPECT_EQ(alice_.reads(), "SERVER_ERROR server timed out\r\n") << "but the wait still ends";
}

TEST_F(SessionTest, AReplyThatHasArrivedIsReadBeforeTheServerIsBlamed) {
  alice_.sends("incr n 1\r\n");
  server_gets();
  line_->has_unread = true;
  pass(502ms);
  server_says("1\r\n");
  EXPECT_EQ(alice_.reads(), "1\r\n");
}

TEST_F(SessionTest, ACounterSurvivesAnIncrementWhoseOutcomeIsUnknown) {
  alice_.sends("incr reset 1\r\n");
  server_gets();
  line_->backend->on_failure(Failure::closed);
  EXPECT_EQ(server().repair.key_state("reset"), Ledger::KeyState::clean);

  alice_.sends("incr kept 1\r\nincr replaced 1\r\n");
  server_gets();
  const std::shared_ptr<FakeTransport> given_up = line_;
  pass(501ms);
  EXPECT_EQ(server().repair.key_state("kept"), Ledger::KeyState::in_doubt);
  bob_.sends("set replaced 0 0 1\r\n5\r\n");
  server_gets();
  server_says("STORED\r\n");
  given_up->finished = true;
  pass(10ms);
  EXPECT_EQ(server().repair.key_state("kept"), Ledger::KeyState::clean);
  EXPECT_EQ(server().repair.key_state("replaced"), Ledger::KeyState::pending_delete)
      << "the incr may have landed on the set";
}

TEST_F(SessionTest, LargeClientFlagsPassBothWays) {
  version_ = "VERSION 1.6.38\r\n";
  alice_.sends("set a 4294967297 0 1\r\nx\r\nget a\r\n");
  EXPECT_EQ(server_gets(), "set a 4294967297 0 1\r\nx\r\nget a\r\n");
  server_says("STORED\r\nVALUE a 4294967297 1\r\nx\r\nEND\r\n");
  EXPECT_EQ(alice_.reads(), "STORED\r\nVALUE a 4294967297 1\r\nx\r\nEND\r\n");
}

TEST(Call, OneThatWasNeverSentHasNotSucceeded) { EXPECT_FALSE(Call().succeeded()); }

}  // namespace
}  // namespace mcring
