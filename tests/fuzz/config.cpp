#include <algorithm>
#include <numeric>

#include "config/describe.h"
#include "config/load.h"
#include "fuzz/targets.h"
#include "placement/placement.h"
#include "placement/points.h"

namespace mcring::fuzz {

void config(std::string_view input) {
  const config::Loaded loaded = config::load_text(input, "f");
  require(loaded.config.has_value() == loaded.report.errors().empty(),
          "a file is refused only with a reason");
  for (const std::string& line : loaded.report.errors()) {
    require(std::ranges::none_of(line, [](unsigned char byte) { return byte < ' '; }),
            "a message is one line of text");
  }
  if (!loaded.config) return;

  const config::Loaded converted = config::load_text(to_yaml(*loaded.config), "f");
  require(converted.config && changes(*loaded.config, *converted.config).empty(),
          "convert prints the same configuration");
  for (const config::Pool& pool : loaded.config->pools) {
    const std::vector<uint64_t> points = point_counts(pool.placement, pool.servers);
    if (points.empty() || std::reduce(points.begin(), points.end()) > 2000 ||
        pool.placement.dialect->method == placement::Method::bounded)
      continue;  // too slow to be worth it
    require(placement::Placement(pool.placement, pool.servers).owner(input) < pool.servers.size(),
            "every key has a server");
  }
}

}  // namespace mcring::fuzz
