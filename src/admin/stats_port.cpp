#include "admin/stats_port.h"

#include <climits>

#include "admin/twemproxy_stats.h"

namespace mcring::admin {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxClients = 16;

std::string host_name() {
  std::array<char, HOST_NAME_MAX + 1> name{};
  gethostname(name.data(), name.size() - 1);
  return name.data();
}

}  // namespace

StatsPort::StatsPort(Proxy& proxy, const placement::Address& address)
    : proxy_(proxy),
      acceptor_(proxy.control_loop(),
                std::make_shared<ListeningSocket>(config::Listener{address}, config::Pool()),
                [this](Descriptor client) {
                  if (clients_ < kMaxClients) tasks_.spawn(answer(std::move(client)));
                }) {}

Task<> StatsPort::answer(Descriptor client) {
  Context& context = proxy_.control_loop().context();
  const auto uptime = std::chrono::floor<std::chrono::seconds>(context.now() - context.process.started);
  const std::string line =
      twemproxy_stats(proxy_.topology(), {host_name(), uptime.count(), context.process.unix_time()});

  // Only a very large fleet's line takes more than one write.
  ++clients_;
  const Time deadline = context.now() + 5s;
  for (std::string_view rest = line; context.now() < deadline;) {
    const ssize_t sent = send(client.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN) break;
    rest.remove_prefix(static_cast<size_t>(std::max<ssize_t>(sent, 0)));
    if (rest.empty()) break;
    co_await Sleep(context.scheduler, 5ms);
  }
  shutdown(client.get(), SHUT_WR);
  --clients_;
}

}  // namespace mcring::admin
