#include "support/linked_file.h"

#include <fmt/ranges.h>

namespace mcring::testing {

std::map<std::string, uint64_t> LinkedFile::counters(const boost::json::value& status,
                                                     const std::string& log) {
  return {{"gutter_failovers", status.at_pointer("/pools/main/failovers").to_number<uint64_t>()},
          {"zone_hits", status.at_pointer("/pools/zoned/hits").to_number<uint64_t>()},
          {"prefix_moves", occurrences(log, "some keys now belong to another pool")}};
}

std::string LinkedFile::yaml(Layout main, size_t proxy, size_t moves) const {
  constexpr std::string_view kMovingPrefix[] = {"k1: copied, ", "k1: zoned, ", ""};
  const std::string common = without_idle_probes(fmt::to_string(fmt::join(main.pool_keys, ", ")), ", ");
  main.pool_keys.emplace_back("gutter: spare");
  main.pool_keys.push_back(
      fmt::format("prefixes: {{{}k0: cached, k4: {{pool: cached, strip: true}}, k2: zoned, k5: copied}}",
                  kMovingPrefix[moves % 3]));

  std::string text = main.yaml();
  size_t used = 0;
  const auto add_pool = [&](std::string_view name, size_t size, const std::string& keys) {
    std::vector<std::string> own;
    while (own.size() < size) own.push_back(servers.at(used++).text());
    text += fmt::format("  {}: {{servers: [{}], {}}}\n", name, fmt::join(own, ", "), keys);
  };
  add_pool("spare", 1, "");
  add_pool("east", 2, "");
  add_pool("west", 1, "");
  add_pool("copied", 2, common + ", replicas: {copies: 2, read_from: least_loaded}");
  add_pool("cached", 2, fmt::format("{}, hot_keys: {{cache_ttl: {}ms}}", common, kCacheTtl.count()));
  return text + fmt::format("  zoned: {{{}, replicas: {{pools: [east, west], prefer: {}}}}}\n", common,
                            proxy % 2 == 0 ? "east" : "west");
}

}  // namespace mcring::testing
