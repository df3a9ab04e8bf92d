#include "integration/scaling.h"
#include "support/http.h"

namespace mcring::testing {
namespace {

class PlannedOutage : public FiveServers {
 protected:
  const std::string first_ = servers_[0].address().text();
};

TEST_F(PlannedOutage, FailsNoRequestAndSendsTheServerNone) {
  start(4, {kPatient, kQuickProbes});
  const auto step = [](Wire& client, size_t i) { ASSERT_EQ(client.set(key(i % 500), "v"), "STORED"); };
  under_load(step, [&] {
    wait_for_steps(500);
    const Finished ejected = command({"eject", first_});
    EXPECT_EQ(ejected.status, 0);
    EXPECT_THAT(ejected.output,
                HasSubstr(first_ + " is out until it is restored\nwarning: the proxy has no state_dir"));
    const uint64_t sets = servers_[0].stat("cmd_set");
    proxy_->reload(layout_.yaml());
    EXPECT_THAT(command({"status"}).output, HasSubstr("is out until `mcring restore " + first_ + "`"));
    EXPECT_EQ(servers_[0].stat("cmd_set"), sets);
    EXPECT_EQ(metric(admin_, fmt::format(R"(mcring_server_held{{pool="main",server="{}"}})", first_)), 1);

    servers_[0].start();
    EXPECT_THAT(command({"restore", first_}).output, HasSubstr(first_ + " is in the rotation"));
    wait_until("it is written to", [this] { return servers_[0].stat("curr_items") > 0; });
  });
  EXPECT_EQ(proxy_->stat("failed_writes"), 0);
}

TEST_F(PlannedOutage, AServerThatIsRestoredWhileDownReturnsByItself) {
  start(4, {kPatient, kQuickProbes});
  command({"eject", first_});
  servers_[0].kill();
  const Finished restored = command({"restore", first_});
  EXPECT_EQ(restored.status, 1);
  EXPECT_THAT(restored.errors, HasSubstr("will return as soon as it can, but it does not answer"));
  servers_[0].start();
  proxy_->wait_for_state(servers_[0].address(), "up");
}

TEST_F(PlannedOutage, GoesByNameOrAddressInOnePoolOrAll) {
  const RunningProxy proxy(fmt::format(R"(control: {0}
pools:
  a&b: {{listen: "{1}", servers: [{{address: "{3}", name: "cache=1"}}, "{4}"]}}
  other: {{listen: "{2}", servers: ["{3}"]}})",
                                       control_.text(), layout_.listen.text(), free_address().text(), first_,
                                       servers_[1].address().text()),
                           layout_.listen);
  EXPECT_EQ(occurrences(command({"eject", "cache=1"}).output, "is out until"), 1);
  EXPECT_EQ(occurrences(command({"eject", first_, "--pool", "a&b"}).output, "is out until"), 1);
  EXPECT_THAT(command({"eject", first_}).output, HasSubstr("warning: that pool has no server left"));
  EXPECT_EQ(occurrences(command({"restore", first_}).output, "is in the rotation"), 2);

  const Finished unknown = command({"eject", "cache=2"});
  EXPECT_EQ(unknown.status, 1);
  EXPECT_THAT(unknown.errors, HasSubstr("there is no server \"cache=2\""));
  EXPECT_THAT(command({"eject", first_, "--pool", "others"}).errors, HasSubstr("has no pool \"others\""));
  EXPECT_THAT(command({"restore"}).errors, HasSubstr("name the server"));
}

TEST_F(PlannedOutage, TheAdminPortCannotEject) {
  start(4);
  EXPECT_EQ(http(admin_, "POST /eject?server=" + first_).status, 405);
  EXPECT_EQ(proxy_->stat("servers_ejected"), 0);
}

}  // namespace
}  // namespace mcring::testing
