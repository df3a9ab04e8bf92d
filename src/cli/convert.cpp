#include "mcrouter/convert.h"

#include <fmt/format.h>

#include "cli/commands.h"
#include "cli/common.h"
#include "config/describe.h"
#include "config/load.h"
#include "config/values.h"

namespace mcring::cli {
namespace {

// A configuration's text, and what to call it in messages.
struct Source {
  std::string name;
  std::string text;
  bool is_file = false;
};

Source source_in(const std::string& file) {
  try {
    return {file, config::read_file(file), true};
  } catch (const config::BadValue& bad) {
    throw UserError{{fmt::format("{}:1:1: {}", file, bad.message)}};
  }
}

// --config is a flag of both programs. mcrouter's takes file:PATH or the JSON itself, and overrides its
// others.
Source find_source(const std::string& config, const mcrouter::Flags& flags) {
  if (config.starts_with("file:")) return source_in(config.substr(5));
  if (config::looks_like_mcrouters(config)) return {"--config", config};
  if (!config.empty()) return source_in(config);
  if (!flags.config_text.empty()) return {"--config-str", flags.config_text};
  if (!flags.config_file.empty()) return source_in(flags.config_file);
  throw UserError{{"mcring: name mcrouter's configuration with -c FILE, --config-file or --config-str"}};
}

mcrouter::Flags flags_in(const Options& options) {
  try {
    return mcrouter::read_flags(options.mcrouter_flags);
  } catch (const config::BadValue& bad) {
    throw UserError{{"mcring: " + bad.message}};
  }
}

}  // namespace

int convert(const Options& options) {
  mcrouter::Flags flags = flags_in(options);
  const Source source = find_source(flags.config.empty() ? options.file : flags.config, flags);
  const config::Loaded loaded = config::load_text(source.text, source.name, config::RedisPools::leave_out);
  const bool has_flags = !options.mcrouter_flags.empty();
  if (loaded.config && has_flags) {
    throw UserError{{fmt::format("mcring: {} is for mcrouter's files, and {} is not one; leave it out",
                                 config::in_quotes(options.mcrouter_flags[0]), source.name)}};
  }
  if (loaded.config) {
    print_errors(loaded.report.warnings());
    fmt::print("{}", to_yaml(*loaded.config));
    return 0;
  }
  if (!has_flags && !config::looks_like_mcrouters(source.text)) throw UserError{loaded.report.errors()};

  flags.reloads &= source.is_file;
  const mcrouter::Converted converted = mcrouter::convert(source.text, source.name, flags);
  if (!converted.yaml) throw UserError{converted.report.errors()};
  print_errors(converted.report.warnings());
  fmt::print("{}", *converted.yaml);
  return 0;
}

}  // namespace mcring::cli
