#include "state/recovery.h"

#include <gmock/gmock.h>

#include "support/memory_folder.h"
#include "support/process.h"
#include "support/world.h"

namespace mcring::testing {
namespace {

using journal::kJournalFile;
using journal::kSummaryFile;
using ::testing::ElementsAre;

// tests/data/state/README.md says what the folder has.
class Version1 : public ::testing::Test {
 protected:
  static constexpr std::chrono::milliseconds kWindowOpened{1'798'123'438'416};
  static constexpr std::chrono::milliseconds kFlushDue{1'800'123'439'218};

  explicit Version1(const std::string& folder = "v1") {
    for (const std::string_view name : {kJournalFile, kSummaryFile})
      folder_.bytes_of(name) =
          read_file(std::filesystem::path(MCRING_SOURCE "/tests/data/state") / folder / name);
    journal_.clock.set(world_.now(), kWindowOpened + 1min);
  }
  ~Version1() override { thread_.kill(); }

  void open() {
    const Planner planner{.threads = 2, .wake_monitor = [](Server&) {}, .journal = &journal_};
    pools_ = recover(thread_.context(), folder_, planner, {.pools = {{.name = "main"}}}).topology;
  }
  static std::vector<std::string> servers_of(const PoolSnapshot& pool) {
    std::vector<std::string> lines;
    for (const auto& server : pool.known) {
      lines.push_back(fmt::format("{} {}{}, {} keys{}", server->address.text(), server->state(),
                                  server->repair.is_held() ? " held" : "", server->repair.status().pending,
                                  server->leftovers.may_exist() ? ", leftovers" : ""));
    }
    return lines;
  }

  void expect_rings() const {
    ASSERT_EQ(pools_.size(), 2);
    const PoolSnapshot& main = *pools_[0];
    EXPECT_EQ(main.settings.listen.at(0).address.text(), "127.17.0.100:11311");
    EXPECT_EQ(main.placement->fingerprint(), 0x75f611f8b884b909);
    EXPECT_EQ(main.state->flush_due.load(), world_.now() - 1min + (kFlushDue - kWindowOpened));
    EXPECT_TRUE(main.departed.contains("127.17.0.4:11211"));
    ASSERT_EQ(main.previous_rings.size(), 1);
    EXPECT_EQ(main.previous_rings[0].servers.size(), 3);
    EXPECT_EQ(main.previous_rings[0].ended, world_.now() - 1min);
    const auto fence_on = [&main](uint32_t server, std::string_view key) {
      const Fence* fence = main.fence_on(server, key);
      return fence != nullptr ? fence->cas() : 0;
    };
    EXPECT_EQ(fence_on(0, "key20"), 16) << "it was the third server's";
    EXPECT_EQ(fence_on(1, "key20"), 12);
    EXPECT_EQ(fence_on(0, "key10"), 0) << "it has been the first server's all along";

    const PoolSnapshot& sessions = *pools_[1];
    EXPECT_EQ(sessions.placement->fingerprint(), 0xddf41423153d3898);
    EXPECT_EQ(sessions.copies, 2);
    EXPECT_EQ(sessions.titles[0], "a");
  }

  World world_{1};
  mcring::Process process_{1, memory::kMiB};
  Thread thread_{world_, process_, 1};
  MemoryFolder folder_;
  journal::Journal journal_{folder_, [] {}};
  Topology pools_;
};

TEST_F(Version1, OpensWhole) {
  open();
  expect_rings();
  const Servers& main = pools_.at(0)->known;
  EXPECT_THAT(servers_of(*pools_[0]), ElementsAre("127.17.0.1:11211 ejected held, 14 keys, leftovers",
                                                  "127.17.0.2:11211 up, 0 keys, leftovers",
                                                  "127.17.0.3:11211 ejected, 8 keys, leftovers"));
  EXPECT_THAT(servers_of(*pools_.at(1)), ElementsAre("127.17.0.5:11211 overflowed held, 0 keys",
                                                     "127.17.0.6:11211 up, 0 keys, leftovers",
                                                     "127.17.0.7:11211 up, 0 keys, leftovers"));
  for (const int number : {3, 4, 5, 7, 9, 10, 12, 15, 16, 17, 18, 19, 22, 23})
    EXPECT_TRUE(main[0]->repair.trusts(fmt::format("key{}", number), main[1]->repair)) << number;
  for (const int number : {9, 10, 16, 17, 18, 19, 20, 23})
    EXPECT_EQ(main[2]->repair.key_state(fmt::format("key{}", number)), Ledger::KeyState::in_doubt) << number;
  EXPECT_EQ(main[0]->repair.status().flush_owed, pools_[0]->state->flush_due.load());
}

TEST_F(Version1, ItsSummaryHasAllButTheKeys) {
  folder_.remove(kJournalFile);
  open();
  expect_rings();
  EXPECT_THAT(servers_of(*pools_.at(0)), ElementsAre("127.17.0.1:11211 overflowed held, 0 keys, leftovers",
                                                     "127.17.0.2:11211 up, 0 keys, leftovers",
                                                     "127.17.0.3:11211 overflowed, 0 keys, leftovers"));
}

TEST_F(Version1, AJournalThatIsCutShortIsNeverTakenForComplete) {
  const std::string whole = folder_.bytes_of(kJournalFile);
  constexpr size_t kStopBytes = 13;
  for (size_t size = 0; size < whole.size() - kStopBytes; size += 97) {
    folder_.bytes_of(kJournalFile) = whole.substr(0, size);
    // Under the same boot id, only its length can give the journal away.
    read_records(folder_, kSummaryFile, [this](const journal::Record& record) {
      if (const auto* begin = std::get_if<journal::Begin>(&record)) folder_.boot = begin->boot_id;
    });
    open();
    ASSERT_EQ(pools_.at(0)->known[0]->state(), "overflowed") << size;
  }
}

class Version2 : public Version1 {
 protected:
  Version2() : Version1("v2") {}
};

TEST_F(Version2, OpensWhole) {
  open();
  ASSERT_EQ(pools_.size(), 3);
  EXPECT_EQ(pools_.find("main")->placement->fingerprint(), 0x9db088e6664f624b);
  EXPECT_TRUE(pools_.find("main")->placement->has_gutter(0));
  EXPECT_EQ(pools_.find("zoned")->placement->fingerprint(), 0x8a745f690ebcc0e2);
  EXPECT_EQ(pools_.find("zoned")->copies, 2);
  const std::vector<routing::Place> places = places_of(*pools_.routes, "main", "/é/k");
  ASSERT_EQ(places.size(), 2);
  EXPECT_EQ(places[0].at, (routing::Home{"zoned", 4}));
  EXPECT_EQ(places[1].at, (routing::Home{"main", 0}));
  EXPECT_TRUE(pools_.routes->outdated.contains("old"));
}

}  // namespace
}  // namespace mcring::testing
