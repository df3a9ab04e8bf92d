#include "admin/stats_port.h"
#include "cli/commands.h"
#include "cli/common.h"
#include "cli/daemon.h"
#include "config/load.h"
#include "net/proxy.h"
#include "telemetry/log.h"

namespace mcring::cli {
namespace {

constexpr uint16_t kTwemproxyStatsPort = 22222;

// The log's thread has to write out its queue however serving ends.
struct Logging {
  explicit Logging(const Options& options) {
    log::set_verbosity(options.verbosity);
    log::start(options.log_file);
  }
  Logging(const Logging&) = delete;
  Logging& operator=(const Logging&) = delete;
  ~Logging() { log::stop(); }
};

// A failed start is told on standard error, and also wherever else the log goes.
[[noreturn]] void fail(const Options& options, std::vector<std::string> lines) {
  if (!options.log_file.empty()) {
    for (const std::string& line : lines) log::error("{}", line);
  }
  throw Complaint{std::move(lines)};
}

}  // namespace

int serve(const Options& options) {
  std::optional<Daemon> daemon;
  if (options.daemonize) daemon.emplace();
  net::Proxy::block_signals();
  const Logging logging(options);

  config::Loaded loaded = config::load_file(options.file);
  if (!loaded.config) fail(options, loaded.report.errors());
  net::Proxy proxy(*loaded.config);

  std::optional<admin::StatsPort> stats_port;
  if (loaded.config->format == config::Format::twemproxy || options.stats_port || options.stats_address) {
    try {
      stats_port.emplace(proxy, placement::Address{options.stats_address.value_or("127.0.0.1"),
                                                   options.stats_port.value_or(kTwemproxyStatsPort)});
    } catch (const net::BindError& error) {
      fail(options, {fmt::format("statistics port (-a, -s): {}", error.what())});
    }
  }
  if (!proxy.apply(*loaded.config, loaded.report)) fail(options, loaded.report.errors());
  for (const std::string& line : loaded.report.warnings()) log::warning("{}", line);

  std::optional<PidFile> pid_file;
  if (!options.pid_file.empty()) pid_file.emplace(options.pid_file);
  if (daemon) daemon->ready();
  proxy.run();
  log::notice("stopped");
  return 0;
}

}  // namespace mcring::cli
