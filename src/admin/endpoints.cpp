#include "admin/endpoints.h"

#include <fmt/format.h>

#include "admin/printable.h"
#include "admin/prometheus.h"
#include "admin/status.h"
#include "protocol/words.h"

namespace mcring::admin {
namespace {

constexpr std::string_view kJson = "application/json";

std::string why_not_serving(const cluster::Status& status) {
  return printable(fmt::format("not serving in cluster {} ({}){}{}", status.name,
                               cluster::Status::kContactNames[static_cast<size_t>(status.contact)],
                               status.trouble.empty() ? "" : ": ", status.trouble));
}

Page readiness(const StatusSnapshot& status) {
  if (status.draining) return {.status = 503, .body = "stopping\n"};
  if (status.cluster && !status.cluster->is_serving)
    return {.status = 503, .body = why_not_serving(*status.cluster) + '\n'};
  for (const PoolStatus& pool : status.pools) {
    const config::Pool& settings = pool.snapshot->settings;
    // A dead pool does not affect the others behind a listener, so one server of any of them will do.
    const auto has_server_up = [&status](const std::string& name) {
      return status.topology.find(name) && status.topology.find(name)->servers_up() > 0;
    };
    if (!settings.listen.empty() &&
        std::ranges::none_of(reach_of(status.topology.routes->present, {settings.name}), has_server_up))
      return {.status = 503, .body = fmt::format("pool {} has no server up\n", settings.name)};
  }
  return {.body = "ok\n"};
}

}  // namespace

Page page_for(std::string_view target, const StatusSnapshot& status, bool stuck) {
  const std::string_view path = target.substr(0, target.find('?'));
  const std::string_view query = target.substr(path.size());
  if (path == "/") return {200, "text/html; charset=utf-8", std::string(kStatusPage)};
  if (path == "/metrics")
    return {200, "text/plain; version=0.0.4; charset=utf-8", prometheus_metrics(status)};
  if (path == "/status.json") return {200, kJson, status_json(status, stuck)};
  if (path == "/arcs.json") return {200, kJson, arcs_json(status)};
  if (path == "/rebalance.json") return {200, kJson, rebalance_json(status)};
  if (path == "/locate.json") {
    if (!query.starts_with("?key=")) return {.status = 400, .body = "add ?key=KEY\n"};
    return {200, kJson, locate_json(status, protocol::percent_decoded(query.substr(5, query.find('&') - 5)))};
  }
  if (path != "/healthz" && path != "/readyz")
    return {.status = 404, .body = "not found; try /, /metrics, /healthz or /readyz\n"};
  if (stuck) return {.status = 503, .body = "a worker is stuck\n"};
  return path == "/readyz" ? readiness(status) : Page{.body = "ok\n"};
}

}  // namespace mcring::admin
