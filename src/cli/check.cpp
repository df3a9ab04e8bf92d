#include <fmt/format.h>

#include "cli/commands.h"
#include "cli/common.h"
#include "config/advice.h"
#include "config/load.h"
#include "security/keyring.h"

namespace mcring::cli {

int check(const Options& options, bool as_twemproxy) {
  config::Loaded loaded = config::load_file(options.file);
  if (loaded.config) security::load_keyrings(*loaded.config, security::Purpose::check, loaded.report);
  if (loaded.report.failed()) loaded.config.reset();
  size_t servers = 0;
  if (loaded.config) {
    for (const config::Pool& pool : loaded.config->pools) {
      std::optional<placement::Placement> placement;
      if (!pool.servers.empty()) placement.emplace(pool.placement, pool.servers);
      advise(*loaded.config, pool, placement ? &*placement : nullptr, loaded.report);
      servers += pool.servers.size();
    }
  }
  print_errors(loaded.report.errors());
  print_errors(loaded.report.warnings());

  // Init scripts look for twemproxy's last words, on standard error.
  if (as_twemproxy) {
    fmt::print(stderr, "mcring: configuration file '{}' syntax is {}\n", options.file,
               loaded.config ? "ok" : "invalid");
  } else if (loaded.config) {
    const size_t pools = loaded.config->pools.size();
    fmt::print("{}: ok, {} pool{} and {} server{}\n", options.file, pools, pools == 1 ? "" : "s", servers,
               servers == 1 ? "" : "s");
  }
  return loaded.config ? 0 : 1;
}

}  // namespace mcring::cli
