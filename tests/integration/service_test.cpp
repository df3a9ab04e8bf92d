// The tests play systemd's part, and have its own tools judge the units.
#include <poll.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#include <array>
#include <regex>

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

TEST_F(Service, MovingAPortThatSystemdHoldsIsNotBlamedOnTheProxy) {
  const Descriptor socket = listen_on(layout_.listen);
  const std::string control = free_socket_path().host;
  const std::string file = file_with(layout_.yaml());
  Process proxy({"sh", "-c", R"(LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" -c "$1" --control "$2")", MCRING_BINARY,
                 file, control},
                {}, "", socket.get());
  wait_until("it is ready", [&] { return occurrences(proxy.errors(), "is ready") > 0; });

  layout_.listen.host = "0.0.0.0";
  write_file(file, layout_.yaml());
  const std::string advice = run({MCRING_BINARY, "reload", "--control", control}).errors;
  EXPECT_THAT(advice,
              HasSubstr("run `systemctl disable --now mcring.socket` and `systemctl restart mcring`"));
  EXPECT_THAT(advice, Not(HasSubstr("so restart it")));
  proxy.signal(SIGTERM);
  EXPECT_EQ(proxy.wait(), 0) << proxy.errors();
}

TEST_F(Service, CommandsThatNameThePackagesFileFindTheServicesSocket) {
  const fs::path root = scratch_path("root");
  fs::create_directories(root / "mcring");
  proxy_.emplace(layout_.yaml(), layout_.listen,
                 std::vector{"--control"s, (root / "mcring/control.sock").string()});
  // The one folder stands for both /etc and /run, in a namespace of the command's own. A chroot
  // forbids user namespaces, and root needs none.
  const auto status_with = [&root](const std::string& text) {
    write_file(root / "mcring/proxy.yaml", text);
    return run(
        {"unshare", geteuid() == 0 ? "--mount" : "--map-root-user", "--mount", "sh", "-c",
         R"(mount -n --bind "$1" /run && mount -n --bind "$1" /etc && exec "$0" status --json -c /etc/mcring/proxy.yaml)",
         MCRING_BINARY, root});
  };
  for (const std::string& text : {layout_.yaml(), "control: unused.sock\n" + layout_.yaml(), "pools: ["s}) {
    const Finished status = status_with(text);
    EXPECT_THAT(status.output, HasSubstr(fmt::format("\"pid\":{},", proxy_->process().pid())))
        << status.errors;
  }
  EXPECT_THAT(run({MCRING_BINARY, "status", "-c", proxy_->file()}).errors, HasSubstr("has no control key"));
}

// Returns the prefix.
fs::path install_under(const fs::path& prefix) {
  const Finished installed = run({"cmake", "--install", MCRING_BUILD, "--prefix", prefix});
  EXPECT_EQ(installed.status, 0) << installed.errors;
  return prefix;
}

TEST(Packaging, TheSocketLivesAndDiesWithTheServiceWhichNeverGivesUp) {
  const fs::path root = scratch_path("root");
  const fs::path lib = install_under(root / "usr") / "lib";
  ASSERT_EQ(run({"systemctl", "--root", root, "enable", "mcring.socket", "mcring.service"}).status, 0);
  EXPECT_TRUE(fs::is_symlink(root / "etc/systemd/system/mcring.service.wants/mcring.socket"));
  EXPECT_FALSE(fs::exists(root / "etc/systemd/system/sockets.target.wants"));
  EXPECT_THAT(read_file(lib / "systemd/system/mcring.socket"), HasSubstr("\nStopWhenUnneeded=yes\n"));

  const std::string service = read_file(lib / "systemd/system/mcring.service");
  for (const char* line :
       {"\nStartLimitIntervalSec=0\n", "\nRuntimeDirectoryPreserve=yes\n", "\nUser=_mcring\n"})
    EXPECT_THAT(service, HasSubstr(line));
  EXPECT_THAT(service, Not(HasSubstr("\nDynamicUser=")));
  EXPECT_THAT(read_file(lib / "sysusers.d/mcring.conf"), HasSubstr("\nu _mcring "));
}

TEST(Packaging, NoLinkInTheInstalledManualIsBroken) {
  const std::regex link(R"(\]\((?!https?:)([^)#\s]+)[^)\s]*\))");
  size_t links = 0;
  for (const auto& entry :
       fs::recursive_directory_iterator(install_under(scratch_path("prefix")) / "share/doc")) {
    if (entry.path().extension() != ".md") continue;
    const std::string page = read_file(entry);
    for (std::sregex_iterator match(page.begin(), page.end(), link); match != std::sregex_iterator();
         ++match, ++links)
      EXPECT_TRUE(fs::exists(entry.path().parent_path() / match->str(1)))
          << entry << " links to " << match->str(1);
  }
  EXPECT_GT(links, 100);
}

TEST(Packaging, TheInstalledUnitsAreValidAndHardened) {
  const std::string prefix = install_under(scratch_path("prefix"));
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
