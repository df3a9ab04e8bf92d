#include <sys/resource.h>

#include "integration/scaling.h"
#include "integration/versions.h"
#include "journal/records.h"
#include "support/http.h"

namespace mcring::testing {
namespace {

namespace fs = std::filesystem;

class Restarts : public FiveServers {
 protected:
  static constexpr size_t kKeys = 4000;

  Restarts() { layout_.top_keys.push_back("state_dir: " + folder_.string()); }

  const Address& first() const { return servers_[0].address(); }
  std::string state_of_first() const {
    return proxy_->connect().stats("proxy").at("server:" + first().text() + ":state");
  }
  void edit_while_stopped(size_t servers, int signal) {
    proxy_->stop(signal);
    use_first(servers);
    write_file(proxy_->file(), layout_.yaml());
    proxy_->start();
  }

  // Every key is "old", and is then made "new" while the first server is out. One more key is left alone.
  void start_with_old_values() {
    start(4, {kPatient, kQuickProbes});
    write_version(*proxy_, kKeys, "old");
    unchanged_ = proxy_->keys_on(first(), kKeys / 2).back();
    ASSERT_EQ(proxy_->connect().set(unchanged_, "kept"), "STORED");
  }
  void rewrite_while_first_is_out() {
    ASSERT_EQ(command({"eject", first().text()}).status, 0);
    write_version(*proxy_, kKeys, "new");
    missed_ = proxy_->stat(first(), "ledger_keys");
  }
  void kill_during_outage() {
    start_with_old_values();
    rewrite_while_first_is_out();
    ASSERT_GT(missed_, kKeys / 8);
    proxy_->stop(SIGKILL);
  }

  void expect_repair() {
    EXPECT_EQ(proxy_->stat(first(), "ledger_keys"), missed_);
    ASSERT_EQ(command({"restore", first().text()}).status, 0);
    EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"", missed_}, {"new", kKeys - missed_}}));
    EXPECT_EQ(proxy_->connect().get(unchanged_), "kept");
  }
  void expect_overflow() {
    EXPECT_EQ(state_of_first(), "overflowed");
    EXPECT_EQ(proxy_->stat("servers_ejected"), 1);
    EXPECT_THAT(proxy_->log(), HasSubstr("its ledger counts as overflowed"));
    EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"", missed_}, {"new", kKeys - missed_}}));
    servers_[0].start();
    EXPECT_EQ(command({"restore", first().text()}).status, 0);
  }

  void alter(const std::string& name, const std::function<void(std::string&)>& change) const {
    std::string bytes = read_file(folder_ / name);
    change(bytes);
    write_file(folder_ / name, bytes);
  }

  const fs::path folder_ = scratch_path("state");
  std::string unchanged_;
  size_t missed_ = 0;
};

TEST_F(Restarts, AServerThatHadFailedIsRepairedAndKeepsItsOtherItems) {
  for (const int signal : {SIGKILL, SIGTERM}) {
    start_with_old_values();
    layout_.pool_keys = {kHasty, kQuickProbes};
    proxy_->reload(layout_.yaml());
    servers_[0].freeze();
    EXPECT_EQ(proxy_->connect().get(unchanged_), std::nullopt);
    proxy_->wait_for_state(first(), "ejected");
    layout_.pool_keys = {kPatient, kQuickProbes};
    proxy_->reload(layout_.yaml());
    write_version(*proxy_, kKeys, "new");
    missed_ = proxy_->stat(first(), "ledger_keys");

    proxy_->restart(signal);
    EXPECT_THAT(proxy_->log(), HasSubstr(fmt::format("{} stop, with 1 servers out and {} keys to repair",
                                                     signal == SIGKILL ? "an unclean" : "a clean", missed_)));
    EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"new", kKeys}}));
    servers_[0].thaw();
    proxy_->wait_for_state(first(), "up");
    EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"", missed_}, {"new", kKeys - missed_}}));
    EXPECT_EQ(proxy_->connect().get(unchanged_), "kept");
    wait_until("all is repaired", [this] { return proxy_->stat("ledger_bytes") == 0; });
  }
}

TEST_F(Restarts, AnEditWhileStoppedIsHandedOverAndSoIsItsUndoing) {
  start(4);
  write_version(*proxy_, kKeys, "v1");
  edit_while_stopped(5, SIGTERM);
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v1", kKeys}}));
  EXPECT_GT(proxy_->stat("handovers"), kKeys / 10);
  write_version(*proxy_, kKeys, "v2");
  edit_while_stopped(4, SIGKILL);
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v2", kKeys}}));
}

TEST_F(Restarts, LeftoversAndTheirFencesAreRemembered) {
  start(4, {kPatient, "handover: {window: 0s}"});
  write_version(*proxy_, kKeys, "v1");
  scale_to(5);
  write_version(*proxy_, kKeys, "v2");
  edit_while_stopped(4, SIGTERM);
  const Versions after_return = read_versions(*proxy_, kKeys);
  EXPECT_FALSE(after_return.contains("v1"));
  EXPECT_GT(after_return.at(""), kKeys / 10);

  write_version(*proxy_, kKeys / 2, "v3");
  const Versions before_restart = read_versions(*proxy_, kKeys);
  proxy_->restart(SIGTERM);
  EXPECT_EQ(read_versions(*proxy_, kKeys), before_restart);
  EXPECT_EQ(before_restart.at("v3"), kKeys / 2);
}

TEST_F(Restarts, AFlushThatIsOwedIsStillSent) {
  start_with_old_values();
  command({"eject", first().text()});
  EXPECT_THAT(proxy_->connect().ask("flush_all"), HasSubstr("did not reach every server"));
  proxy_->restart(SIGKILL);
  ASSERT_EQ(command({"restore", first().text()}).status, 0);
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"", kKeys}}));
}

TEST_F(Restarts, TheFolderIsPrivateAndAHealthyPoolLeavesItAlone) {
  start(4);
  const auto files = [this] {
    std::map<fs::path, fs::file_time_type> all;
    for (const auto& file : fs::directory_iterator(folder_)) {
      EXPECT_EQ(file.status().permissions(), fs::perms{0600});
      all[file] = file.last_write_time();
    }
    return all;
  };
  const auto before = files();
  write_version(*proxy_, kKeys, "v");
  EXPECT_EQ(files(), before);
  EXPECT_EQ(before.size(), 3);
  EXPECT_EQ(fs::status(folder_).permissions(), fs::perms{0700});
}

TEST_F(Restarts, TheFlagGoesBeforeTheKeyAndASecondProcessIsRefused) {
  use_first(4);
  const std::string other = scratch_path("other");
  const RunningProxy proxy(layout_.yaml(), layout_.listen, {"--state-dir", other});
  EXPECT_FALSE(fs::exists(folder_));
  const Finished second =
      run({MCRING_BINARY, "-c", file_with(Layout{{first()}}.yaml()), "--state-dir", other});
  EXPECT_EQ(second.status, 1);
  EXPECT_THAT(second.errors, HasSubstr(other + " is in use by another mcring process"));
  EXPECT_THAT(run({MCRING_BINARY, "-c", proxy.file(), "--state-dir", other + "/no/such"}).errors,
              HasSubstr("cannot make the folder " + other + "/no/such: No such file"));
}

TEST_F(Restarts, ATornTailIsDropped) {
  kill_during_outage();
  std::string next;
  write_record(next, journal::Key{.server = 1, .key = "never sent"});
  alter("journal", [&next](std::string& bytes) { bytes += next.substr(0, next.size() - 3); });
  proxy_->start();
  EXPECT_THAT(proxy_->log(), HasSubstr("journal has a torn tail"));
  expect_repair();
}

TEST_F(Restarts, AFlippedByteInTheJournalIsAnOverflow) {
  kill_during_outage();
  alter("journal", [](std::string& bytes) { bytes[bytes.size() / 2] ^= 1; });
  proxy_->start();
  EXPECT_THAT(proxy_->log(), HasSubstr("journal is damaged at byte"));
  expect_overflow();
}

TEST_F(Restarts, AMissingJournalIsAnOverflow) {
  kill_during_outage();
  fs::remove(folder_ / "journal");
  proxy_->start();
  EXPECT_THAT(proxy_->log(), HasSubstr("journal is missing"));
  expect_overflow();
}

TEST_F(Restarts, AFolderThatIsRemovedOrMovedWhileInUseIsMadeAgain) {
  start_with_old_values();
  rewrite_while_first_is_out();
  fs::remove_all(folder_);
  proxy_->wait_for_log("state_dir can be written again");
  fs::rename(folder_, scratch_path("elsewhere"));
  proxy_->restart(SIGTERM);
  expect_repair();
}

TEST_F(Restarts, NoWriteOutlivesTheProcessInItsKernel) {
  const std::string key = start(1, {kHasty, "health: {eject_after: 9}"}).key_on(first());
  for (const int signal : {SIGTERM, SIGKILL}) {
    ASSERT_EQ(proxy_->connect().set("k", "v"), "STORED");
    servers_[0].freeze();
    EXPECT_THAT(proxy_->connect().set(key, std::string(1'000'000, 'v')), StartsWith("SERVER_ERROR"));
    proxy_->stop(signal);
    servers_[0].thaw();
    wait_until("the server has seen the connection end",
               [this] { return servers_[0].stat("curr_connections") == 1; });
    EXPECT_EQ(servers_[0].connect().get(key), std::nullopt);
    proxy_->start();
  }
}

TEST_F(Restarts, ARebootWithoutACleanStopIsAnOverflow) {
  kill_during_outage();
  std::string old_begin;
  std::string new_begin;
  write_record(
      old_begin,
      journal::Begin{.generation = 1, .boot_id = read_file("/proc/sys/kernel/random/boot_id").substr(0, 36)});
  write_record(new_begin, journal::Begin{.generation = 1, .boot_id = "00000000-0000-0000-0000-000000000000"});
  alter("journal",
        [&](std::string& bytes) { bytes.replace(bytes.find(old_begin), old_begin.size(), new_begin); });
  proxy_->start();
  EXPECT_THAT(proxy_->log(), HasSubstr("the machine was rebooted without a clean stop"));
  expect_overflow();
}

TEST_F(Restarts, TheJournalMakesUpForTheSummary) {
  kill_during_outage();
  alter("summary", [](std::string& bytes) { bytes[bytes.size() / 2] ^= 1; });
  proxy_->start();
  EXPECT_THAT(proxy_->log(), HasSubstr("summary is damaged at byte"));
  proxy_->stop(SIGKILL);
  fs::remove(folder_ / "summary");
  proxy_->start();
  EXPECT_THAT(proxy_->log(), HasSubstr("summary is missing"));
  expect_repair();
}

TEST_F(Restarts, WithBothFilesDamagedNoOldItemIsServed) {
  kill_during_outage();
  for (const char* name : {"journal", "summary"}) write_file(folder_ / name, "nonsense");
  proxy_->start();
  EXPECT_THAT(proxy_->log(), HasSubstr("nothing says what the servers have missed"));
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"", kKeys}}));
  write_version(*proxy_, kKeys, "newest");
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"newest", kKeys}}));
}

TEST_F(Restarts, ANewerFormatIsRefusedAndLeftAsItIs) {
  kill_during_outage();
  const std::string whole = read_file(folder_ / "journal");
  const std::string newer = journal::file_header(journal::kVersion + 1) + "anything";
  write_file(folder_ / "journal", newer);
  const Finished refused = run({MCRING_BINARY, "-c", proxy_->file()});
  EXPECT_EQ(refused.status, 1);
  EXPECT_THAT(refused.errors,
              HasSubstr(fmt::format("journal is in format version {}", journal::kVersion + 1)));
  EXPECT_EQ(read_file(folder_ / "journal"), newer);
  write_file(folder_ / "journal", whole);
  proxy_->start();
  expect_repair();
}

// A limit on the size of its files fails the proxy's writes as a full disk does, and needs no privilege.
class FullDisk : public Restarts {
 protected:
  void limit_files(rlim_t bytes) {
    const rlimit limit{bytes, RLIM_INFINITY};
    ASSERT_EQ(prlimit(proxy_->process().pid(), RLIMIT_FSIZE, &limit, nullptr), 0);
  }
  void SetUp() override {
    start_with_old_values();
    limit_files(16'000);
    rewrite_while_first_is_out();
    proxy_->wait_for_log("journal: File too large");
    EXPECT_EQ(metric(admin_, "mcring_state_failing"), 1);
  }
};

TEST_F(FullDisk, FailsNoRequestAndIsAnOverflowAtTheNextStart) {
  proxy_->restart(SIGKILL);
  EXPECT_THAT(proxy_->log(), HasSubstr("journal is empty, as it is left when the disk is full"));
  expect_overflow();
}

TEST_F(FullDisk, LosesNothingIfThereIsRoomAgainBeforeThat) {
  limit_files(RLIM_INFINITY);
  proxy_->wait_for_log("state_dir can be written again");
  EXPECT_EQ(metric(admin_, "mcring_state_failing"), 0);
  proxy_->restart(SIGKILL);
  expect_repair();
}

}  // namespace
}  // namespace mcring::testing
