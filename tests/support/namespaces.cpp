#include "support/namespaces.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <gtest/gtest.h>
#include <sched.h>

#include <future>
#include <system_error>
#include <thread>

#include "support/process.h"
#include "support/settings.h"

namespace mcring::testing {
namespace {

constexpr const char* kNamespacesNeeded =
    "this test needs network namespaces: run it as root, or allow unprivileged user namespaces";

Descriptor present_namespace() {
  Descriptor space(open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC));
  if (!space.is_open()) throw std::system_error(errno, std::generic_category(), kNamespacesNeeded);
  return space;
}

// One command on each line, for the calling thread's namespace.
void run_ip(const std::string& commands) {
  const Finished finished = run({"ip", "-batch", "-"}, commands + "\n");
  if (finished.status != 0)
    throw std::runtime_error(fmt::format("ip, of iproute2, failed on {:?}: {}", commands, finished.errors));
}

}  // namespace

bool may_make_namespaces() {
  return std::async(std::launch::async, [] { return unshare(CLONE_NEWNET) == 0; }).get();
}

// Only a process with one thread can enter a user namespace, and it can never leave.
void rerun_in_user_namespace() {
  if (setting("MCRING_IS_RERUN", 0) != 0) throw std::runtime_error(kNamespacesNeeded);
  std::vector<std::string> command{"unshare", "--user", "--map-root-user", "--net", "true"};
  if (const Finished trial = run(command); trial.status != 0)
    throw std::runtime_error(fmt::format("{} ({})", kNamespacesNeeded, trial.errors));

  const ::testing::TestInfo& test = *::testing::UnitTest::GetInstance()->current_test_info();
  command.back() = std::filesystem::read_symlink("/proc/self/exe");
  command.push_back(fmt::format("--gtest_filter={}.{}", test.test_suite_name(), test.name()));
  Process child(command, {"MCRING_IS_RERUN=1"});
  size_t shown = 0;
  for (bool is_running = true; is_running; std::this_thread::sleep_for(200ms)) {
    is_running = child.is_running();
    const std::string news = child.output().substr(shown);
    shown += news.size();
    std::cout << news << std::flush;
  }
  if (child.wait() != 0) throw std::runtime_error("it failed in a user namespace\n" + child.errors());
}

NamespaceVisit::NamespaceVisit() : home_(present_namespace()) {
  if (unshare(CLONE_NEWNET) != 0) throw std::system_error(errno, std::generic_category(), kNamespacesNeeded);
}

NamespaceVisit::NamespaceVisit(const Descriptor& space) : home_(present_namespace()) {
  if (setns(space.get(), CLONE_NEWNET) != 0) throw std::system_error(errno, std::generic_category(), "setns");
}

NamespaceVisit::~NamespaceVisit() { EXPECT_EQ(setns(home_.get(), CLONE_NEWNET), 0); }

PrivateNetwork::PrivateNetwork(size_t hosts) {
  // A bridge without an address of its own takes that of a port, and changes it as ports are added.
  run_ip("link set lo up\nlink add name hub address 02:00:00:00:00:01 type bridge\nlink set hub up");
  run_ip("address add 192.0.2.1/24 dev hub");
  for (size_t host = 0; host < hosts; ++host) {
    {
      const NamespaceVisit fresh;
      hosts_.push_back(present_namespace());
    }
    run_ip(
        fmt::format("link add name port{0} type veth peer name eth0 netns /proc/{1}/fd/{2}\n"
                    "link set port{0} master hub up",
                    host, getpid(), hosts_.back().get()));
    const NamespaceVisit inside = visit(host);
    run_ip(fmt::format("link set lo up\naddress add {}/24 dev eth0\nlink set eth0 up", ip_of(host)));
  }
}

std::string PrivateNetwork::add_service() {
  std::string service = fmt::format("192.0.2.{}", 100 + services_++);
  run_ip(fmt::format("address add {}/24 dev hub", service));
  return service;
}

std::string PrivateNetwork::ip_of(size_t host) { return fmt::format("192.0.2.{}", 10 + host); }

// A blackhole route on the host would fail its connect() at once, so it sends to a card that nobody has.
void PrivateNetwork::cut(size_t host, const std::string& service) const {
  run_ip(fmt::format("rule add from {} to {} blackhole", service, ip_of(host)));
  const NamespaceVisit inside = visit(host);
  run_ip(fmt::format("neighbour replace {} lladdr 02:00:00:00:00:02 dev eth0 nud permanent", service));
}

void PrivateNetwork::heal(size_t host, const std::string& service) const {
  run_ip(fmt::format("rule delete from {} to {} blackhole", service, ip_of(host)));
  const NamespaceVisit inside = visit(host);
  run_ip(fmt::format("neighbour delete {} dev eth0", service));
}

}  // namespace mcring::testing
