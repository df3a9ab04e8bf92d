#pragma once

#include <string>

#include "admin/status_snapshot.h"

namespace mcring::admin {

// Every metric, in Prometheus's text format. docs/monitoring.md lists them.
std::string prometheus_metrics(const StatusSnapshot& status);

}  // namespace mcring::admin
