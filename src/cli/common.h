#pragma once

#include <string>
#include <vector>

#include "config/config.h"

namespace mcring::cli {

// Ends the command with status 1, after main() has printed these lines.
struct UserError {
  std::vector<std::string> lines;
};

// Throws a UserError with every mistake in the file.
config::Config load_config(const std::string& file);

// The pool called `name`, or all of them if it is empty.
std::vector<const config::Pool*> pools_called(const config::Config& config, const std::string& name);
// The same, but only those that list servers.
std::vector<const config::Pool*> select_pools(const config::Config& config, const std::string& name);
// The pool called `name`, or the only one with a listener. It is for commands that work on exactly one pool.
const config::Pool& select_pool(const config::Config& config, const std::string& name);

// Throws a UserError if the pool's servers come from DNS and not from the file.
void require_servers(const config::Pool& pool);
// The same for its zones and gutters too.
void require_all_servers(const config::Config& file, const config::Pool& pool);

void print_errors(const std::vector<std::string>& lines);

// Rows of cells in aligned columns. The first `left` columns are text and the rest are numbers.
std::string table(const std::vector<std::vector<std::string>>& rows, size_t left = 1);

std::string percent(double fraction);

}  // namespace mcring::cli
