#include <fmt/format.h>

#include <iostream>

#include "cli/commands.h"
#include "cli/common.h"
#include "placement/plan.h"
#include "protocol/words.h"

namespace mcring::cli {

int locate(const Options& options) {
  const config::Config config = load_config(options.file);
  const config::Pool& pool = select_pool(config, options.pool);
  if (pool.placement.dialect->method == placement::Method::random) {
    throw UserError{
        {fmt::format("pool {} places keys at random, so they have no server of their own", pool.name)}};
  }
  const placement::Placement placement(pool.placement, pool.servers);
  const auto show = [&](std::string_view key) {
    std::string line(key);
    for (const uint32_t server : replicas_of(placement, key, pool.copies))
      line += '\t' + pool.servers[server].title();
    fmt::print("{}\n", line);
  };

  for (const std::string& key : options.keys) show(key);
  if (!options.keys.empty()) return 0;
  std::ios::sync_with_stdio(false);
  bool first = true;
  for (std::string line; getline(std::cin, line); first = false) {
    std::string_view key = protocol::without_ending(line);
    if (first && key.starts_with("\xEF\xBB\xBF")) key.remove_prefix(3);
    if (key.find('\0') != std::string_view::npos)
      throw UserError{{"the keys hold a NUL byte; if they are UTF-16, save them as UTF-8"}};
    if (!key.empty()) show(key);
  }
  return 0;
}

}  // namespace mcring::cli
