#pragma once

#include <boost/json/value.hpp>

#include "admin/status_snapshot.h"

namespace mcring::admin {

// Says whether the proxy is healthy and what to do if not. It is the `health` object of /status.json, which
// `mcring status` and the status page only lay out. `stuck` says that a worker's event loop has stopped.
boost::json::object health_json(const StatusSnapshot& status, bool stuck);

}  // namespace mcring::admin
