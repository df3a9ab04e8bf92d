// The tests play systemd's part, and have its own tools judge the units.
#include <poll.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#include <array>

#include "integration/fixture.h"
#include "os/endpoint.h"
#include "support/http.h"

namespace mcring::testing {
namespace {

namespace fs = std::filesystem;

class NotifySocket {
 public:
  NotifySocket() {
    const Endpoint endpoint = resolve_literal(address_).endpoints.at(0);
    EXPECT_EQ(bind(socket_.get(), endpoint.data(), endpoint.size()), 0);
  }

  std::string variable() const { return "NOTIFY_SOCKET=" + address_.host; }
  // All that has come since the last call.
  std::string news() const {
    std::string all;
    std::array<char, 512> bytes{};
    for (ssize_t got = 0; (got = recv(socket_.get(), bytes.data(), bytes.size(), MSG_DONTWAIT)) > 0;)
      all += std::string(bytes.data(), got) + "\n";
    return all;
  }
  std::string wait_for(const std::string& text) const {
    std::string all;
    wait_until("systemd hears " + text, [&] { return occurrences(all += news(), text) > 0; });
    return all;
  }

 private:
  Address address_ = free_socket_path();
  Descriptor socket_{socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)};
};

pid_t thread_named(const Process& process, const std::string& name) {
  for (const auto& task : fs::directory_iterator(fmt::format("/proc/{}/task", process.pid()))) {
    if (read_file(task.path() / "comm") == name + "\n") return std::stoi(task.path().filename());
  }
  throw std::runtime_error("no thread is called " + name);
}

using Service = ThreeServers;

TEST_F(Service, ReportsEachStageOfItsLife) {
  const NotifySocket systemd;
  proxy_.emplace(layout_, std::vector{systemd.variable()});
  EXPECT_THAT(systemd.wait_for("STATUS=3 of 3 servers up"), StartsWith("READY=1"));

  proxy_->reload("pools: [");
  EXPECT_THAT(systemd.wait_for("the last reload failed"),
              ::testing::ContainsRegex("RELOADING=1\nMONOTONIC_USEC=[0-9]+\nREADY=1"));
  proxy_->process().signal(SIGTERM);
  systemd.wait_for("STOPPING=1");
}

TEST_F(Service, AStuckWorkerStopsTheWatchdogsPings) {
  const NotifySocket systemd;
  const Address admin = free_address();
  layout_.top_keys.push_back("admin: " + admin.text());
  proxy_.emplace(layout_, std::vector{systemd.variable(), "WATCHDOG_USEC=400000"s});
  systemd.wait_for("WATCHDOG=1");

  const pid_t worker = thread_named(proxy_->process(), "worker-1");
  ASSERT_EQ(ptrace(PTRACE_SEIZE, worker, 0, 0), 0);
  ASSERT_EQ(ptrace(PTRACE_INTERRUPT, worker, 0, 0), 0);
  ASSERT_EQ(waitpid(worker, nullptr, __WALL), worker);
  systemd.news();
  wait_until("it counts as stuck", [&] { return http(admin, "GET /healthz").status == 503; });
  EXPECT_LE(occurrences(systemd.news(), "WATCHDOG=1"), 1);  // for the worker's last turn

  ASSERT_EQ(ptrace(PTRACE_DETACH, worker, 0, 0), 0);
  systemd.wait_for("WATCHDOG=1");
}

TEST_F(Service, ClientsWaitThroughARestartOnAnInheritedSocket) {
  const Descriptor socket = listen_on(layout_.listen);
  layout_.pool_keys = {kPatient};
  const std::string file = file_with(layout_.yaml());
  for (const char* answer : {"STORED\r\n", "NOT_STORED\r\n"}) {
    Wire early(layout_.listen);
    early.sends("add k 0 0 1\r\nv\r\n");
    Process proxy({"sh", "-c", R"(LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" -c "$1")", MCRING_BINARY, file}, {},
                  "", socket.get());
    early.expects(answer);
    proxy.signal(SIGTERM);
    EXPECT_EQ(proxy.wait(), 0) << proxy.errors();
  }
}

TEST(Packaging, TheInstalledUnitsAreValidAndHardened) {
  const std::string prefix = scratch_path("prefix");
  ASSERT_EQ(run({"cmake", "--install", MCRING_BUILD, "--prefix", prefix}).status, 0);
  const std::string unit = prefix + "/lib/systemd/system/mcring";
  const Finished verified =
      run({"systemd-analyze", "verify", "--man=no", unit + ".service", unit + ".socket"});
  EXPECT_EQ(verified.status, 0);
  EXPECT_EQ(verified.errors, "");
  const Finished scored =
      run({"systemd-analyze", "security", "--offline=true", "--threshold=20", unit + ".service"});
  EXPECT_EQ(scored.status, 0) << scored.output;
}

TEST(Packaging, EveryReadyMadeFilePassesTheCheck) {
  size_t files = 0;
  for (const auto& file : fs::directory_iterator(MCRING_SOURCE "/config")) {
    const Finished check = run({MCRING_BINARY, "check", "-c", file.path()});
    EXPECT_EQ(check.status, 0) << check.errors;
    ++files;
  }
  EXPECT_GT(files, 0);
}

}  // namespace
}  // namespace mcring::testing
