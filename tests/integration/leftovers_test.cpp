#include "integration/scaling.h"
#include "integration/versions.h"

namespace mcring::testing {
namespace {

class ReturningKeys : public FiveServers {
 protected:
  static constexpr size_t kKeys = 2000;

  void close_window() {
    for (const char* window : {"handover: {window: 0s}", "handover: {window: 1h}"}) {
      layout_.pool_keys.resize(1);
      layout_.pool_keys.emplace_back(window);
      proxy_->reload(layout_.yaml());
    }
    ASSERT_EQ(proxy_->stat("former_rings"), 0);
  }
  // Every key is "v1" under the first ring, and "v2" under the second, whose window has closed.
  void leave_old_copies(size_t first, size_t second) {
    start(first);
    write_version(*proxy_, kKeys, "v1");
    scale_to(second);
    close_window();
    write_version(*proxy_, kKeys, "v2");
  }
  size_t fenced_servers() const {
    return std::ranges::count_if(layout_.servers,
                                 [this](const Address& server) { return proxy_->stat(server, "fenced"); });
  }
};

TEST_F(ReturningKeys, AreHandedBackPastTheirOldCopies) {
  for (const auto& [first, second] : {std::pair{4, 5}, {5, 4}}) {
    leave_old_copies(first, second);
    EXPECT_THAT(scale_to(first), HasSubstr("fenced off"));
    EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v2", kKeys}}));
    EXPECT_GT(proxy_->stat("old_copies"), kKeys / 10);
    close_window();
    EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v2", kKeys}}));
  }
}

TEST_F(ReturningKeys, MissIfNobodyAskedForThemInTheWindow) {
  leave_old_copies(4, 5);
  const size_t moved = servers_[4].stat("curr_items");
  scale_to(4);
  close_window();
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"", moved}, {"v2", kKeys - moved}}));

  EXPECT_EQ(fenced_servers(), 4);
  EXPECT_THAT(command({"status"}).output, HasSubstr("old copies are fenced off on 4 of the servers"));
  EXPECT_THAT(command({"rebalance"}).output, HasSubstr(fmt::format("deleted {} leftovers", moved)));
  EXPECT_EQ(fenced_servers(), 0);
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"", moved}, {"v2", kKeys - moved}}));
}

TEST_F(ReturningKeys, ScalingOutAgainAndAgainRaisesNoFenceAndLosesNoHit) {
  start(2);
  write_version(*proxy_, kKeys, "v");
  for (size_t servers = 3; servers <= 5; ++servers) {
    scale_to(servers);
    EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v", kKeys}}));
    close_window();
    EXPECT_EQ(fenced_servers(), 0);
  }
}

TEST_F(ReturningKeys, AServerThatRestartsLosesItsFenceAndKeepsItsNewItems) {
  leave_old_copies(5, 4);
  scale_to(5);
  close_window();
  ASSERT_EQ(proxy_->stat(servers_[4].address(), "fenced"), 1);
  const size_t closes = proxy_->stat(servers_[4].address(), "closes");
  write_version(*proxy_, kKeys, "v3");
  servers_[4].start();
  wait_until("the proxy has seen it go",
             [&] { return proxy_->stat(servers_[4].address(), "closes") > closes; });
  proxy_->wait_for_state(servers_[4].address(), "up");
  write_version(*proxy_, kKeys, "v4");
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v4", kKeys}}));
  EXPECT_EQ(proxy_->stat(servers_[4].address(), "fenced"), 0);
}

TEST_F(ReturningKeys, MissOnAServerWithoutCasValuesUntilARebalance) {
  servers_[4].restart_with({"-C"});
  leave_old_copies(5, 4);
  scale_to(5);
  proxy_->wait_for_log("runs without CAS values");
  close_window();
  EXPECT_FALSE(read_versions(*proxy_, kKeys).contains("v1"));
  ASSERT_EQ(command({"rebalance"}).status, 0);
  EXPECT_FALSE(read_versions(*proxy_, kKeys).contains("v1"));
  write_version(*proxy_, kKeys, "v3");
  EXPECT_EQ(read_versions(*proxy_, kKeys), (Versions{{"v3", kKeys}}));
}

}  // namespace
}  // namespace mcring::testing
