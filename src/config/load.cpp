#include "config/load.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <system_error>

#include "config/consistency.h"
#include "config/keys.h"
#include "config/link_checks.h"
#include "config/text.h"
#include "config/twemproxy.h"

namespace mcring::config {

namespace {

std::string too_large() {
  return fmt::format("the file is larger than {}; check that it is the right one", show_size(kMaxFileSize));
}

}  // namespace

std::string read_file(const std::string& file) {
  std::string bytes;
  std::array<char, 16384> piece{};
  const int descriptor = open(file.c_str(), O_RDONLY | O_CLOEXEC);
  ssize_t got = descriptor < 0 ? -1 : 1;
  // Going just past the limit shows that a file is too large without reading it all.
  while (got > 0 && bytes.size() <= kMaxFileSize && (got = read(descriptor, piece.data(), piece.size())) > 0)
    bytes.append(piece.data(), static_cast<size_t>(got));
  const std::error_code error(errno, std::generic_category());
  if (descriptor >= 0) close(descriptor);
  if (got < 0)
    throw BadValue{fmt::format("cannot read the file: {}; check its path and permissions", error.message())};
  if (bytes.size() > kMaxFileSize) throw BadValue{too_large()};
  return bytes;
}

bool looks_like_mcrouters(std::string_view bytes) {
  const auto has = [bytes](std::string_view text) { return bytes.find(text) != std::string_view::npos; };
  const size_t start = bytes.find_first_not_of(" \t\r\n\xEF\xBB\xBF");
  if (start == std::string_view::npos || (bytes[start] != '{' && bytes[start] != '/')) return false;
  // JSON is YAML too, so a file of our own may start like this.
  return (has("\"route\"") || has("\"routes\"") || has("\"pools\"") || has("\"macros\"")) &&
         !has("\"listen\"");
}

Loaded load_file(const std::string& file) {
  try {
    return load_text(read_file(file), file);
  } catch (const BadValue& bad) {
    Report report(file);
    report.error({}, "", bad.message);
    return {std::nullopt, std::move(report)};
  }
}

Loaded load_text(std::string_view bytes, const std::string& file, RedisPools redis) {
  Report report(file);
  if (bytes.size() > kMaxFileSize) {
    report.error({}, "", too_large());
    return {std::nullopt, std::move(report)};
  }
  Config config{.file = file, .digest = digest_of(bytes)};
  const std::string text = clean_text(bytes, report);
  if (std::optional<Node> root = parse_yaml(text, report); root && !(text.empty() && report.failed())) {
    if (is_twemproxy_file(*root)) {
      if (redis == RedisPools::leave_out) remove_redis_pools(*root, report);
      if (!root->entries.empty()) read_twemproxy(*root, config, report);
    } else {
      read_native(std::move(*root), config, report);
    }
    check_listeners(config, report);
    check_links(config, report);
  }
  if (report.failed() && looks_like_mcrouters(bytes)) {
    report = Report(file);
    report.error({}, "",
                 fmt::format("this is mcrouter's format; run `mcring convert -c {}` with mcrouter's flags, "
                             "and use the file that it prints",
                             file));
  }
  const std::optional<Listener> control = config.control;
  if (report.failed()) return {std::nullopt, std::move(report), control};
  return {std::move(config), std::move(report), control};
}

}  // namespace mcring::config
