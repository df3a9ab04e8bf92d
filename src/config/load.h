#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "config/config.h"
#include "config/report.h"

namespace mcring::config {

constexpr size_t kMaxFileSize = size_t{2} << 20;

struct Loaded {
  std::optional<Config> config;  // absent if the report has errors
  Report report;
  std::optional<Listener> control;  // even from a broken file, so that the running proxy can still be reached
};

// Goes by a few words, so that it also recognises a file with mistakes in it.
bool looks_like_mcrouters(std::string_view bytes);

enum class RedisPools { refuse, leave_out };

// Reads a native or a twemproxy file. Binds, resolves and connects to nothing.
Loaded load_file(const std::string& file);
Loaded load_text(std::string_view bytes, const std::string& file, RedisPools redis = RedisPools::refuse);

inline size_t digest_of(std::string_view bytes) { return std::hash<std::string_view>()(bytes); }

// The bytes of any file, up to kMaxFileSize. Throws BadValue.
std::string read_file(const std::string& file);

}  // namespace mcring::config
