#include "cli/common.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "config/load.h"
#include "config/pool_links.h"

namespace mcring::cli {
namespace {

std::string pool_names(const config::Config& config) {
  std::vector<std::string_view> names;
  for (const config::Pool& pool : config.pools) names.push_back(pool.name);
  return fmt::to_string(fmt::join(names, ", "));
}

}  // namespace

config::Config load_config(const std::string& file) {
  config::Loaded loaded = config::load_file(file);
  if (!loaded.config) throw UserError{loaded.report.errors()};
  return std::move(*loaded.config);
}

std::vector<const config::Pool*> pools_called(const config::Config& config, const std::string& name) {
  std::vector<const config::Pool*> pools;
  for (const config::Pool& pool : config.pools) {
    if (name.empty() || pool.name == name) pools.push_back(&pool);
  }
  if (pools.empty()) {
    throw UserError{{fmt::format("{} has no pool {}; it has {}", config.file, config::in_quotes(name),
                                 pool_names(config))}};
  }
  return pools;
}

std::vector<const config::Pool*> select_pools(const config::Config& config, const std::string& name) {
  std::vector<const config::Pool*> pools = pools_called(config, name);
  for (const config::Pool* pool : pools) require_servers(*pool);
  std::erase_if(pools, [](const config::Pool* pool) { return pool->servers.empty(); });
  if (pools.empty())
    throw UserError{{fmt::format("pool {} lists no servers; choose one of the pools that it names", name)}};
  return pools;
}

void require_servers(const config::Pool& pool) {
  if (!pool.discover.is_used()) return;
  throw UserError{{fmt::format(
      "pool {} takes its servers from DNS, so only the running proxy knows them; use `mcring status` "
      "or the status page",
      pool.name)}};
}

void require_all_servers(const config::Config& file, const config::Pool& pool) {
  require_servers(pool);
  for (const config::Link& link : links_of(pool)) {
    if (link.borrows_servers()) require_all_servers(file, *file.find_pool(link.to.name));
  }
}

const config::Pool& select_pool(const config::Config& config, const std::string& name) {
  std::vector<const config::Pool*> pools = pools_called(config, name);
  if (name.empty()) std::erase_if(pools, [](const config::Pool* pool) { return pool->listen.empty(); });
  if (pools.size() != 1) {
    throw UserError{
        {fmt::format("{} has several pools; choose one with --pool: {}", config.file, pool_names(config))}};
  }
  return *pools[0];
}

void print_errors(const std::vector<std::string>& lines) {
  for (const std::string& line : lines) fmt::print(stderr, "{}\n", line);
}

std::string table(const std::vector<std::vector<std::string>>& rows, size_t left) {
  std::vector<size_t> widths(rows.front().size());
  for (const std::vector<std::string>& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const std::vector<std::string>& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) {
      text +=
          i < left ? fmt::format("  {:<{}}", row[i], widths[i]) : fmt::format("  {:>{}}", row[i], widths[i]);
    }
    text.erase(text.find_last_not_of(' ') + 1).push_back('\n');
  }
  return text;
}

std::string percent(double fraction) { return fmt::format("{:.2f}%", 100 * fraction); }

}  // namespace mcring::cli
