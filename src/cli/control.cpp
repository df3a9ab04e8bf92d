#include "cli/control.h"

#include <fmt/format.h>

#include <boost/json/parse.hpp>
#include <filesystem>

#include "cli/common.h"
#include "config/load.h"
#include "os/blocking_connection.h"

namespace mcring::cli {
namespace {

using namespace std::chrono_literals;

constexpr auto kPackagesSocket = "/run/mcring/control.sock";
constexpr auto kPackagesFile = "/etc/mcring/proxy.yaml";

// The service is given its socket by a flag, which goes before any key of its file.
bool is_served_by_package(const std::string& file, const config::Loaded& loaded) {
  std::error_code ignored;
  const auto exists = [&ignored](const std::string& path) { return std::filesystem::exists(path, ignored); };
  return std::filesystem::equivalent(file, kPackagesFile, ignored) &&
         (!loaded.control || (!exists(loaded.control->address.host) && exists(kPackagesSocket)));
}

std::string control_path(const Options& options) {
  const bool is_address =
      options.control.find(':') != std::string::npos && options.control.find('/') == std::string::npos;
  if (std::error_code ignored; is_address && !std::filesystem::exists(options.control, ignored))
    throw UserError{{"--control takes the path of the proxy's control socket, not a host and port"}};
  if (!options.control.empty()) return options.control;
  if (options.file.empty()) return kPackagesSocket;
  const config::Loaded loaded = config::load_file(options.file);
  if (is_served_by_package(options.file, loaded)) return kPackagesSocket;
  if (loaded.control) return loaded.control->address.host;
  if (!loaded.config) throw UserError{loaded.report.errors()};
  if (loaded.config->format == config::Format::twemproxy) {
    throw UserError{
        {fmt::format("{} is in twemproxy's format, which has no control key; start the proxy with --control "
                     "PATH, and give this command the same",
                     options.file)}};
  }
  throw UserError{
      {fmt::format("{} has no control key; add one and restart the proxy, or name the socket with --control",
                   options.file)}};
}

// Has the proxy do something, and prints its answer.
int order(const Options& options, const std::string& target) {
  const Control::Answer answer = Control(options).ask("POST " + target);
  fmt::print(answer.ok ? stdout : stderr, "{}", answer.body);
  return answer.ok ? 0 : 1;
}

std::string query_for_server(const Options& options) {
  const auto encoded = [](const std::string& text) {
    std::string all;
    for (const char byte : text) all += fmt::format("%{:02X}", static_cast<uint8_t>(byte));
    return all;
  };
  return fmt::format("?server={}&pool={}", encoded(options.server), encoded(options.pool));
}

}  // namespace

Control::Control(const Options& options) : path_(control_path(options)) {}

Control::Answer Control::ask(std::string_view request) const {
  std::string reply;
  try {
    BlockingConnection proxy({path_, 0}, 60s);
    proxy.write(fmt::format("{} HTTP/1.0\r\n\r\n", request));
    reply = proxy.read_to_end();
  } catch (const ConnectionError& error) {
    throw UserError{{fmt::format(
        "cannot reach the proxy at {}: {}; check that it is running, that -c or --control names its "
        "socket, and that this user may open it",
        path_, error.what())}};
  }
  const size_t body = reply.find("\r\n\r\n");
  if (!reply.starts_with("HTTP/1.") || body == std::string::npos)
    throw UserError{{fmt::format("the proxy at {} did not answer; see its log", path_)}};
  return {reply.compare(9, 3, "200") == 0, reply.substr(body + 4)};
}

boost::json::value Control::get(std::string_view target) const {
  return boost::json::parse(ask(fmt::format("GET {}", target)).body);
}

int reload(const Options& options) { return order(options, "/reload"); }
int eject(const Options& options) { return order(options, "/eject" + query_for_server(options)); }
int restore(const Options& options) { return order(options, "/restore" + query_for_server(options)); }

}  // namespace mcring::cli
