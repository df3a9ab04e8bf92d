#pragma once

#include <string>
#include <string_view>

#include "admin/status_snapshot.h"

namespace mcring::admin {

struct Page {
  unsigned status = 200;
  std::string_view type = "text/plain; charset=utf-8";
  std::string body;
};

// Answers a GET of `target`, which is a path and perhaps a query. `stuck` says that a worker's event loop has
// stopped.
Page page_for(std::string_view target, const StatusSnapshot& status, bool stuck);

}  // namespace mcring::admin
