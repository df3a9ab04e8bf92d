#include <openssl/crypto.h>

#include "admin/http_server.h"
#include "admin/stats_port.h"
#include "cli/commands.h"
#include "cli/common.h"
#include "cli/daemonize.h"
#include "config/addresses.h"
#include "config/load.h"
#include "config/values.h"
#include "daemon/proxy.h"
#include "telemetry/log.h"

namespace mcring::cli {
namespace {

constexpr uint16_t kTwemproxyStatsPort = 22222;

// The log's thread has to write out its queue however serving ends.
struct Logging {
  explicit Logging(const Options& options) { log::start(options.log_file); }
  Logging(const Logging&) = delete;
  Logging& operator=(const Logging&) = delete;
  ~Logging() { log::stop(); }
};

// A failed start is told on standard error, and also wherever else the log goes.
[[noreturn]] void fail(const Options& options, std::vector<std::string> lines) {
  if (!options.log_file.empty()) {
    for (const std::string& line : lines) log::error("{}", line);
  }
  throw UserError{std::move(lines)};
}

int serve_file(const Options& options, std::optional<Daemon>& daemon) {
  config::Loaded loaded = config::load_file(options.file);
  if (!loaded.config) fail(options, loaded.report.errors());
  log::set_verbosity(options.verbosity.value_or(verbosity_of(loaded.config->log_level)));
  log::use_json(loaded.config->log_format == config::LogFormat::json);
  Proxy proxy(*loaded.config, {options.state_dir, options.watch_config});

  std::optional<admin::StatsPort> stats_port;
  admin::HttpServer http(proxy);
  const auto open = [&options](std::string_view what, const std::function<void()>& listen) {
    try {
      listen();
    } catch (const BindError& error) {
      fail(options, {fmt::format("{}: {}", what, error.what())});
    } catch (const config::BadValue& bad) {
      fail(options, {fmt::format("{}: {}", what, bad.message)});
    }
  };
  const config::Config& config = *loaded.config;
  open("statistics port (-a, -s)", [&] {
    if (config.format == config::Format::native && !options.stats_port && !options.stats_address) return;
    stats_port.emplace(proxy, placement::Address{options.stats_address.value_or("127.0.0.1"),
                                                 options.stats_port.value_or(kTwemproxyStatsPort)});
  });
  open("admin", [&] {
    const auto listener =
        options.admin.empty() ? config.admin : read_listener(options.admin, config::Format::native);
    if (listener) http.listen(*listener, admin::Access::read_only);
  });
  open("control", [&] {
    const auto listener =
        options.control.empty() ? config.control : config::read_control(options.control, "");
    if (listener) http.listen(*listener, admin::Access::control);
  });
  if (!proxy.start(*loaded.config, loaded.report)) fail(options, loaded.report.errors());
  for (const std::string& line : loaded.report.warnings()) log::warning("{}", line);

  std::optional<PidFile> pid_file;
  if (!options.pid_file.empty()) pid_file.emplace(options.pid_file);
  http.start();
  if (daemon) daemon->ready();
  proxy.run();
  log::notice("stopped");
  return 0;
}

}  // namespace

int serve(const Options& options) {
  std::optional<Daemon> daemon;
  if (options.daemonize) daemon.emplace();
  Proxy::block_signals();
  OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT,
                      nullptr);  // a thread that lists keys may still be in it at the end
  const Logging logging(options);
  try {
    return serve_file(options, daemon);
  } catch (const journal::FolderError& error) {
    fail(options, {fmt::format("state_dir: {}", error.what())});
  }
}

}  // namespace mcring::cli
