// The gateway against a real etcd.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include <boost/asio/executor_work_guard.hpp>
#include <csignal>
#include <future>
#include <thread>

#include "etcd/gateway.h"
#include "security/keyring.h"
#include "support/etcd_servers.h"
#include "support/servers.h"

namespace mcring::testing {
namespace {

using cluster::Etcd;
using ::testing::ElementsAre;
using ::testing::HasSubstr;

// The test's own thread is the control thread, and runs the loop whenever it waits.
class EtcdGateway : public ::testing::Test {
 protected:
  using Field = Etcd::Condition::Field;

  struct Seen {
    std::vector<std::vector<Etcd::Entry>> batches;
    std::vector<std::string> events;  // "key=value", or "key gone"
    int ends = 0;
    std::shared_ptr<void> watch;
  };

  EtcdGateway() { static_cast<void>(std::signal(SIGPIPE, SIG_IGN)); }
  ~EtcdGateway() override { loop.context().tasks.clear(); }

  static config::Cluster with_keyring(config::Cluster settings) {
    config::Config config{.cluster = std::move(settings)};
    config::Report report("f");
    security::load_keyrings(config, security::Purpose::serve, report);
    EXPECT_THAT(report.errors(), ::testing::IsEmpty());
    return config.cluster;
  }
  void connect(config::Cluster settings) {
    gateway = etcd::make_gateway(loop, dns, with_keyring(std::move(settings)));
  }
  void connect(const EtcdServers& servers, const std::string& login = "") {
    connect({.etcd = servers.addresses(), .auth_file = {login.empty() ? "" : file_with(login)}});
  }

  void run_until(const std::function<bool()>& is_true) {
    Job tick = Job::calling<&EventLoop::read_clock>(&loop);
    for (const Clock::time_point start = Clock::now(); !is_true(); loop.turn()) {
      loop.scheduler().post_at(tick, Clock::now() + 10ms);
      if (Clock::now() - start > 2 * kPatience) throw std::runtime_error("gave up waiting");
      dns.refresh(Clock::now(), 1h);
    }
  }

  template <typename Value>
  static Task<> store(Task<Value> task, std::optional<Value>& outcome) {
    Value value = co_await task;
    outcome.emplace(std::move(value));
  }
  template <typename Value>
  void begin(Task<Value> task, std::optional<Value>& outcome) {
    loop.scheduler().set_time(Clock::now());
    loop.context().tasks.spawn(store(std::move(task), outcome));
  }
  template <typename Value>
  Value finish(Task<Value> task) {
    std::optional<Value> outcome;
    begin(std::move(task), outcome);
    run_until([&] { return outcome.has_value(); });
    return std::move(outcome).value();
  }

  std::optional<Etcd::Result> attempt(Etcd::Txn txn, Duration patience = kPatience) {
    return finish(gateway->commit(std::move(txn), patience));
  }
  Etcd::Result commit(Etcd::Txn txn) {
    std::optional<Etcd::Result> result = attempt(std::move(txn));
    if (!result) throw std::runtime_error(gateway->trouble());
    return std::move(*result);
  }
  static Etcd::Txn put(std::string key, std::string value = "", Etcd::LeaseId lease = 0) {
    return {.puts = {{std::move(key), std::move(value), lease}}};
  }
  // For as long as etcd may be electing a leader.
  Etcd::Result insist(const Etcd::Txn& txn) {
    std::optional<Etcd::Result> result;
    wait_until("etcd commits", [&] { return (result = attempt(txn, 1s)).has_value(); });
    return result.value();
  }
  Etcd::Lease grant(Duration ttl) { return finish(gateway->grant(ttl, kPatience)).value(); }
  Etcd::Lease keep_alive(Etcd::LeaseId lease) {
    return finish(gateway->keep_alive(lease, kPatience)).value();
  }

  static std::vector<std::string> texts_of(const std::vector<Etcd::Entry>& entries) {
    std::vector<std::string> texts;
    texts.reserve(entries.size());
    for (const Etcd::Entry& entry : entries)
      texts.push_back(entry.key + (entry.is_deleted() ? " gone" : "=" + entry.value));
    return texts;
  }
  std::unique_ptr<Seen> watch(const std::string& prefix, Etcd::Revision revision) {
    auto seen = std::make_unique<Seen>();
    const auto on_events = [own = seen.get()](std::vector<Etcd::Entry> entries) {
      EXPECT_EQ(own->ends, 0);
      std::ranges::copy(texts_of(entries), std::back_inserter(own->events));
      own->batches.push_back(std::move(entries));
    };
    loop.scheduler().set_time(Clock::now());
    seen->watch = gateway->watch(prefix, revision, {on_events, [own = seen.get()] { ++own->ends; }});
    return seen;
  }
  // An event has come through it, so it is known to be open.
  std::unique_ptr<Seen> open_watch() {
    std::unique_ptr<Seen> seen = watch("p/", insist(put("p/first")).revision - 1);
    await_events(*seen, 1);
    return seen;
  }
  void await_events(const Seen& seen, size_t count) {
    run_until([&] { return seen.events.size() >= count || seen.ends > 0; });
    EXPECT_EQ(seen.ends, 0) << gateway->trouble();
  }
  void await_end(const Seen& seen) {
    run_until([&] { return seen.ends > 0; });
  }

  mcring::Process process{1, 64 << 20};
  EventLoop loop{process, 1};
  DnsCache dns;
  std::unique_ptr<etcd::Gateway> gateway;
};

TEST_F(EtcdGateway, CommitsOnConditionsAndReadsEitherWay) {
  const EtcdServers servers;
  connect(servers);
  Etcd::Txn create{.conditions = {{"p/a", Field::created, 0}}, .puts = {{"p/a", "1"}}, .reads = {{"p/a"}}};
  const Etcd::Result first = commit(create);
  EXPECT_TRUE(first.succeeded);
  EXPECT_EQ(first.revision, servers.revision());
  ASSERT_THAT(texts_of(first.entries), ElementsAre("p/a=1"));
  EXPECT_EQ(first.entries[0].created, first.revision);

  create.puts[0].value = "2";
  const Etcd::Result second = commit(create);
  EXPECT_FALSE(second.succeeded);
  EXPECT_THAT(texts_of(second.entries), ElementsAre("p/a=1"));

  const Etcd::Revision changed = servers.put("p/a", "3");
  EXPECT_FALSE(commit({.conditions = {{"p/a", Field::modified, first.revision}}}).succeeded);
  const Etcd::Result third =
      commit({.conditions = {{"p/a", Field::modified, changed}, {"p/a", Field::created, first.revision}}});
  EXPECT_TRUE(third.succeeded);
  EXPECT_TRUE(third.entries.empty());
}

TEST_F(EtcdGateway, ReadsAndDeletesRanges) {
  const EtcdServers servers;
  connect(servers);
  const std::string odd("\0\n\"\xFF", 4);
  commit({.puts = {{"p/b", odd}, {"p/a", ""}, {"p/c", "3"}, {"p0", "4"}, {"q\xFF\xFFz", "5"}, {"r", "6"}}});
  EXPECT_EQ(servers.get("p/b"), odd);
  EXPECT_THAT(texts_of(commit({.reads = {{"q\xFF", true}, {"p/", true, 2}, {"p/"}}}).entries),
              ElementsAre("q\xFF\xFFz=5", "p/a=", "p/b=" + odd));
  EXPECT_THAT(texts_of(commit({.deletes = {{"p/", true}, {"q\xFF\xFFz"}}, .reads = {{"", true}}}).entries),
              ElementsAre("p0=4", "r=6"));
  EXPECT_EQ(servers.get_all("").size(), 2);
}

TEST_F(EtcdGateway, StaysWithANodeThatRefusesWhatIsBeyondItsLimits) {
  const EtcdServers servers;
  connect({.etcd = {servers.address(), free_address()}});
  const std::unique_ptr<Seen> seen = open_watch();
  const auto trouble_with = [this](Etcd::Txn txn) {
    return attempt(std::move(txn)) ? "none" : gateway->trouble();
  };
  EXPECT_THAT(trouble_with(put("a", std::string(1'600'000, 'x'))), HasSubstr("too large"));
  EXPECT_THAT(trouble_with({.reads = std::vector<Etcd::Range>(129, {"a"})}),
              HasSubstr("too many operations"));
  EXPECT_THAT(trouble_with({.puts = {{"a"}, {"a"}}}), HasSubstr("duplicate key"));
  EXPECT_THAT(trouble_with({.puts = {{"ab"}}, .deletes = {{"a", true}}}), HasSubstr("duplicate key"));
  EXPECT_EQ(trouble_with(put("a", "", 7)),
            servers.address().text() + ": etcdserver: requested lease not found");
  EXPECT_EQ(gateway->endpoint(), servers.address());

  const std::string large(1'500'000, 'x');
  for (const char* key : {"p/1", "p/2", "p/3", "p/4"}) commit(put(key, large));
  EXPECT_TRUE(commit({.reads = {{"p/", true}}}).entries.at(3).value == large);
  await_events(*seen, 5);
}

TEST_F(EtcdGateway, KeepsRevokesAndLosesLeases) {
  const EtcdServers servers;
  connect(servers);
  const Etcd::Lease kept = grant(60s);
  EXPECT_EQ(kept.ttl, 60s);
  const Etcd::Result result = commit({.puts = {{"p/kept", "", kept.id}}, .reads = {{"p/kept"}}});
  EXPECT_EQ(result.entries.at(0).lease, kept.id);
  const std::unique_ptr<Seen> seen = watch("p/", result.revision);

  const Etcd::Lease brief = grant(1500ms);
  EXPECT_EQ(brief.ttl, 2s);
  commit(put("p/brief", "", brief.id));
  await_events(*seen, 2);
  EXPECT_EQ(keep_alive(brief.id).ttl, 0s);
  const Etcd::Lease renewed = keep_alive(kept.id);
  EXPECT_EQ(renewed.ttl, 60s);
  EXPECT_EQ(renewed.revision, servers.revision());

  EXPECT_TRUE(finish(gateway->revoke(kept.id, kPatience)));
  EXPECT_TRUE(finish(gateway->revoke(kept.id, kPatience)));
  await_events(*seen, 3);
  EXPECT_THAT(seen->events, ElementsAre("p/brief=", "p/brief gone", "p/kept gone"));
  EXPECT_EQ(gateway->trouble(), "");
}

TEST_F(EtcdGateway, ALeaseOutlastsAnOutageThatIsLongerThanIt) {
  EtcdServers servers;
  connect(servers);
  const Etcd::Lease lease = grant(3s);
  const Clock::time_point granted = Clock::now();
  servers.kill();
  EXPECT_FALSE(finish(gateway->keep_alive(lease.id, kPatience)));
  EXPECT_FALSE(finish(gateway->revoke(lease.id, kPatience)));
  std::this_thread::sleep_until(granted + lease.ttl);
  servers.start();
  servers.wait_until_ready();
  EXPECT_EQ(keep_alive(lease.id).ttl, 3s);
}

TEST_F(EtcdGateway, WatchesWholeRevisionsInOrder) {
  const EtcdServers servers;
  connect(servers);
  const Etcd::Revision start = servers.put("p/before", "");
  std::unique_ptr<Seen> seen;
  std::vector<std::string> expected;
  for (int i = 0; i < 40; ++i) {
    if (i == 20) seen = watch("p/", start);
    const std::string value = std::to_string(i);
    commit({.puts = {{"p/a", value}, {"other", value}, {"p/b", value}}});
    commit({.deletes = {{"p/", true}}});
    expected.insert(expected.end(), {"p/a=" + value, "p/b=" + value, "p/a gone", "p/b gone"});
    if (i == 0) expected.emplace_back("p/before gone");
  }
  await_events(*seen, expected.size());
  EXPECT_EQ(seen->events, expected);
  for (size_t i = 1; i < seen->batches.size(); ++i)
    EXPECT_LT(seen->batches[i - 1].back().modified, seen->batches[i].front().modified);
}

TEST_F(EtcdGateway, EndsAWatchFromARevisionThatEtcdDoesNotHave) {
  const EtcdServers servers;
  connect(servers);
  const Etcd::Revision start = servers.put("p/a", "1");
  servers.erase("p/a");
  servers.compact(servers.put("p/a", "2"));
  const std::unique_ptr<Seen> old = watch("p/", start);
  await_end(*old);
  EXPECT_THAT(gateway->trouble(), HasSubstr("compacted"));
  const Etcd::Revision deleted = servers.erase("p/a");
  servers.compact(deleted);
  await_end(*watch("p/", deleted - 1));
  await_end(*watch("p/", 100));
  EXPECT_THAT(gateway->trouble(), HasSubstr("has not reached"));
  EXPECT_EQ(old->ends, 1);
  EXPECT_TRUE(old->events.empty());
}

TEST_F(EtcdGateway, TasksAndWatchesMayGoAtAnyMoment) {
  const Certificate authority;
  const EtcdServers servers({.authority = &authority});
  for (int turns = 0; turns < 30; ++turns) {
    connect({.etcd = servers.addresses(), .tls = true, .tls_ca = {authority.file}});
    std::optional<std::optional<Etcd::Result>> outcome;
    begin(gateway->commit(put("p/a"), kPatience), outcome);
    const std::unique_ptr<Seen> seen = watch("p/", 1);
    run_until([&, left = turns]() mutable { return left-- == 0 || outcome; });
    loop.context().tasks.clear();
  }
  commit(put("p/a"));
  std::shared_ptr<void> reading = gateway->watch("p/", 1, {[&](auto) { reading.reset(); }, [] { FAIL(); }});
  std::shared_ptr<void> ending = gateway->watch("p/", 1000, {[](auto) { FAIL(); }, [&] { ending.reset(); }});
  run_until([&] { return !reading && !ending; });
  commit(put("p/a"));
}

TEST_F(EtcdGateway, TakesAnAnswerThatCameWhileTheProcessWasPaused) {
  const EtcdServers servers;
  connect(servers);
  commit(put("large", std::string(40'000, 'x')));
  std::optional<std::optional<Etcd::Result>> outcome;
  begin(gateway->commit({.puts = {{"a"}}, .reads = {{"large"}}}, 100ms), outcome);
  wait_until("etcd has the key", [&] { return servers.get("a").has_value(); });
  std::this_thread::sleep_for(500ms);
  run_until([&] { return outcome.has_value(); });
  EXPECT_TRUE(outcome.value()) << gateway->trouble();
}

TEST_F(EtcdGateway, AKeepAliveOvertakesATxnAndKeepsItsConnection) {
  const ScriptedServer server;
  connect({.etcd = {server.address()}});
  std::optional<std::optional<Etcd::Result>> stuck;
  begin(gateway->commit(put("a"), kPatience), stuck);
  const Wire silent = server.accept_silently();
  std::future<void> script = std::async(std::launch::async, [&server] {
    const std::string body = R"({"result":{"header":{"revision":"3"},"ID":"7","TTL":"5"}})";
    Wire wire = server.accept_silently();
    for (int i = 0; i < 2; ++i) {
      wire.read_through(R"({"ID":"7"})");
      wire.sends(fmt::format("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{}", body.size(), body));
    }
  });
  EXPECT_EQ(keep_alive(7).ttl, 5s);
  EXPECT_EQ(keep_alive(7).ttl, 5s);
  EXPECT_FALSE(stuck);
  script.get();
}

TEST_F(EtcdGateway, FindsANodeByNamePastThoseThatRefuse) {
  const EtcdServers servers({.host = "127.0.0.1"});
  const Address named{"localhost", servers.address().port};
  for (int i = 0; i < 10; ++i) {
    connect({.etcd = {free_address(), named, free_address()}});
    await_events(*watch("", servers.put("a", "") - 1), 1);
    EXPECT_EQ(gateway->endpoint(), named);
  }
  connect({.etcd = {free_address(), free_address()}});
  EXPECT_FALSE(attempt(put("a")));
  EXPECT_THAT(gateway->trouble(), HasSubstr("refused"));
}

TEST_F(EtcdGateway, LeavesAFrozenNodeAndEndsItsWatches) {
  EtcdServers servers({.nodes = 3});
  connect(servers);
  const std::unique_ptr<Seen> seen = open_watch();
  const Address first = gateway->endpoint();
  servers.freeze(servers.node_at(first));
  std::optional<std::optional<Etcd::Lease>> beside;
  begin(gateway->grant(5s, 300ms), beside);
  EXPECT_FALSE(attempt(put("p/a"), 300ms));
  run_until([&] { return beside.has_value(); });
  EXPECT_EQ(gateway->trouble(), first.text() + ": no answer in time");
  EXPECT_EQ(gateway->endpoint(), servers.address((servers.node_at(first) + 1) % 3));
  await_end(*seen);
  open_watch();
}

TEST_F(EtcdGateway, OutlastsAnElectionAndFailsWithoutAQuorum) {
  EtcdServers servers({.nodes = 3});
  connect(servers);
  const Etcd::Lease lease = grant(60s);
  const size_t old_leader = servers.leader();
  servers.kill(old_leader);
  std::unique_ptr<Seen> seen = open_watch();
  EXPECT_EQ(keep_alive(lease.id).ttl, 60s);

  const size_t own = servers.node_at(gateway->endpoint());
  servers.kill(3 - own - old_leader);
  await_end(*seen);
  EXPECT_THAT(gateway->trouble(), HasSubstr("no leader"));
  EXPECT_FALSE(attempt({.reads = {{"p/a"}}}));
  EXPECT_FALSE(finish(gateway->keep_alive(lease.id, kPatience)));
  EXPECT_THAT(gateway->trouble(), ::testing::Not(HasSubstr("in time")));

  servers.start(old_leader);
  seen = open_watch();
  EXPECT_EQ(keep_alive(lease.id).ttl, 60s);
}

TEST_F(EtcdGateway, ChecksCertificatesBothWays) {
  const Certificate authority;
  const Certificate stranger;
  const Certificate own(&authority, "DNS:proxy");
  const EtcdServers servers({.host = "127.0.0.1", .authority = &authority, .wants_client_certificate = true});
  const config::Cluster good{.etcd = servers.addresses(),
                             .tls = true,
                             .tls_ca = {authority.file},
                             .tls_cert = {own.file},
                             .tls_key = {own.key_file}};
  const auto trouble_with = [&](const std::function<void(config::Cluster&)>& spoil) {
    config::Cluster settings = good;
    spoil(settings);
    connect(settings);
    return attempt(put("a")) ? "none" : gateway->trouble();
  };
  EXPECT_THAT(trouble_with([](auto& bad) { bad.etcd[0].host = "localhost"; }),
              HasSubstr("hostname mismatch"));
  EXPECT_THAT(trouble_with([](auto& bad) { bad.tls_cert = bad.tls_key = {}; }),
              HasSubstr(servers.address().text()));
  EXPECT_THAT(trouble_with([](auto& bad) { bad.tls = false; }), HasSubstr(servers.address().text()));
  EXPECT_THAT(trouble_with([](auto& bad) { bad.tls_ca = {}; }), HasSubstr("certificate was refused"));
  EXPECT_THAT(trouble_with([&](auto& bad) { bad.tls_ca = {stranger.file}; }),
              HasSubstr("certificate was refused"));

  gateway->use_keyring(with_keyring(good).keyring);
  gateway->use_keyring(with_keyring({.etcd = good.etcd}).keyring);
  const std::unique_ptr<Seen> seen = open_watch();
  commit(put("p/large", std::string(1'000'000, 'x')));
  await_events(*seen, 2);
}

TEST_F(EtcdGateway, LogsIn) {
  const EtcdServers servers({.login_prefix = "p/"});
  connect(servers);
  EXPECT_FALSE(attempt(put("p/a")));
  EXPECT_THAT(gateway->trouble(), HasSubstr("set cluster.auth.file"));
  connect(servers, "mcring:guess");
  EXPECT_FALSE(attempt(put("p/a")));
  EXPECT_THAT(gateway->trouble(),
              ::testing::AllOf(HasSubstr("authentication failed"), ::testing::Not(HasSubstr("guess"))));
  await_end(*watch("p/", 1));

  gateway->use_keyring(
      with_keyring({.etcd = servers.addresses(), .auth_file = {file_with(EtcdServers::kLogin)}}).keyring);
  const Etcd::Lease lease = grant(60s);
  commit(put("p/a", "", lease.id));
  EXPECT_TRUE(finish(gateway->revoke(lease.id, kPatience)));
  EXPECT_FALSE(attempt(put("elsewhere")));
  EXPECT_THAT(gateway->trouble(), HasSubstr("permission denied"));
  await_end(*watch("elsewhere", 1));
}

TEST_F(EtcdGateway, LogsInAgainWhenItsTokenIsNoLongerGood) {
  const EtcdServers servers({.login_prefix = "p/", .flags = {"--auth-token-ttl=1"}});
  connect(servers, EtcdServers::kLogin);
  const std::unique_ptr<Seen> seen = open_watch();
  // The token has expired by the time that the lease has.
  commit(put("p/timer", "", grant(3s).id));
  await_events(*seen, 3);
  commit(put("p/a"));

  servers.call("auth/user/changepw", {{"name", "mcring"}, {"password", "open sesame"}});
  await_events(*watch("p/", servers.put("p/b", "") - 1), 1);
  servers.call("auth/role/add", {{"name", "another"}});
  commit(put("p/c"));
  EXPECT_EQ(gateway->trouble(), "");
}

TEST_F(EtcdGateway, GoesOnWithAnEtcdThatWasRestoredEmpty) {
  EtcdServers servers({.login_prefix = "p/"});
  connect(servers, EtcdServers::kLogin);
  const Etcd::Lease lease = grant(60s);
  const std::unique_ptr<Seen> seen = open_watch();
  const Etcd::Revision before = commit(put("p/a", "", lease.id)).revision;

  servers.restart_empty();
  await_end(*seen);
  const Etcd::Result after = commit({.reads = {{"p/", true}}});
  EXPECT_LT(after.revision, before);
  EXPECT_TRUE(after.entries.empty());
  EXPECT_EQ(keep_alive(lease.id).ttl, 0s);

  servers.turn_login_on();
  commit(put("p/a"));
  servers.call("auth/disable", {});
  commit(put("p/b"));
  open_watch();
}

}  // namespace
}  // namespace mcring::testing
