// A load generator that checks every byte of every reply, and prints one line of JSON.
#include <fmt/format.h>

#include <CLI/CLI.hpp>

#include "load.h"
#include "os/limits.h"

namespace mcring::bench {
namespace {

using Seconds = std::chrono::duration<double>;

double cpu_microseconds(const std::vector<pid_t>& processes) {
  double total = 0;
  for (const pid_t pid : processes) {
    clockid_t clock = 0;
    timespec used{};
    if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &used) != 0)
      throw std::runtime_error("a watched process has gone");
    total += static_cast<double>(used.tv_sec) * 1e6 + static_cast<double>(used.tv_nsec) / 1e3;
  }
  return total;
}

int run(int argc, char** argv) {
  Shape shape;
  Pace pace;
  uint16_t port = 0;
  std::string path;
  double seconds = 2;
  double warm_up = 0.3;
  bool filled = false;
  std::vector<pid_t> proxy;
  std::vector<pid_t> servers;
  CLI::App app("Loads a memcached server or proxy on this machine. SIGUSR1 ends the run early.");
  app.option_defaults()->always_capture_default();
  CLI::App* target = app.add_option_group("Target")->require_option(1);
  target->add_option("--port", port);
  target->add_option("--socket", path, "The path of a Unix socket");
  app.add_flag("--tls", pace.has_tls, "The certificate is not checked");
  app.add_option("--seconds", seconds)->check(CLI::Range(0.01, 3600.0));
  app.add_option("--warm-up", warm_up, "Seconds that are not measured")->check(CLI::Range(0.0, 60.0));
  app.add_option("--connections", pace.connections)->check(CLI::PositiveNumber);
  app.add_option("--depth", pace.depth, "Requests in each write")->check(CLI::PositiveNumber);
  app.add_option("--rate", pace.rate, "Requests a second, in an open loop");
  app.add_flag("--reconnect", pace.reconnect, "A new connection for each write");
  app.add_option("--keys", shape.keys)->check(CLI::PositiveNumber);
  app.add_option("--value-size", shape.value_size)->check(CLI::PositiveNumber);
  app.add_option("--keys-per-get", shape.keys_per_get)->check(CLI::PositiveNumber);
  app.add_option("--sets", shape.set_share, "The share of requests that are sets");
  app.add_option("--zipf", shape.zipf, "Skew of the keys; 0 is uniform");
  app.add_option("--seed", shape.seed, "Chooses the requests");
  app.add_flag("--meta", shape.meta, "Read with mg");
  app.add_flag("--filled", filled, "An earlier run has stored the keys");
  app.add_option("--proxy-pid", proxy, "Report this process's CPU time");
  app.add_option("--server-pid", servers, "Report these processes' CPU time");
  CLI11_PARSE(app, argc, argv);

  static_cast<void>(std::signal(SIGUSR1, [](int /*signal*/) { Load::is_interrupted = 1; }));
  raise_file_limit();
  Load load(resolve_literal({path.empty() ? "127.0.0.1" : path, port}).endpoints.at(0), shape, pace);
  if (!filled) load.store_every_key();
  load.run(std::chrono::duration_cast<Clock::duration>(Seconds(warm_up)));

  const Clock::time_point start = Clock::now();
  const double proxy_before = cpu_microseconds(proxy);
  const double servers_before = cpu_microseconds(servers);
  std::vector<float> latencies = load.run(std::chrono::duration_cast<Clock::duration>(Seconds(seconds)));
  const auto requests = static_cast<double>(latencies.size());
  const double throughput = requests / Seconds(Clock::now() - start).count();
  const double proxy_cpu = (cpu_microseconds(proxy) - proxy_before) / requests;
  const double server_cpu = (cpu_microseconds(servers) - servers_before) / requests;

  std::ranges::sort(latencies);
  const auto percentile = [&](double share) { return latencies.at(static_cast<size_t>(share * requests)); };
  fmt::print(
      R"({{"throughput": {:.0f}, "proxy_cpu": {:.4f}, "server_cpu": {:.4f}, "p50": {:.1f}, "p99": {:.1f}, "p999": {:.1f}}})"
      "\n",
      throughput, proxy_cpu, server_cpu, percentile(0.5), percentile(0.99), percentile(0.999));
  return 0;
}

}  // namespace
}  // namespace mcring::bench

int main(int argc, char** argv) {
  try {
    return mcring::bench::run(argc, argv);
  } catch (const std::exception& error) {
    std::cerr << "load: " << error.what() << "\n";
    return 1;
  }
}
