#include <fmt/format.h>

#include "cli/commands.h"
#include "cli/common.h"
#include "config/describe.h"
#include "config/load.h"

namespace mcring::cli {

int convert(const Options& options) {
  const config::Loaded loaded = config::load_file(options.file);
  if (!loaded.config) throw UserError{loaded.report.errors()};
  print_errors(loaded.report.warnings());
  fmt::print("{}", to_yaml(*loaded.config));
  return 0;
}

}  // namespace mcring::cli
