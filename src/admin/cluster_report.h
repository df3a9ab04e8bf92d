#pragma once

#include <boost/json/value.hpp>
#include <string>

#include "cluster/status.h"

namespace mcring::admin {

// How long the step under way has lasted, or 0 without one.
double step_seconds(const cluster::Status& status, Time now);

// The `cluster` object of /status.json. Its strings have yet to be made printable.
boost::json::object cluster_json(const cluster::Status& status, Time now);

// That object as `mcring status` prints it.
std::string cluster_text(const boost::json::value& report);

}  // namespace mcring::admin
