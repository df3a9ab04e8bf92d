#include "config/load.h"

#include <fcntl.h>
#include <unistd.h>

#include <system_error>

#include "config/consistency.h"
#include "config/keys.h"
#include "config/text.h"
#include "config/twemproxy.h"

namespace mcring::config {

namespace {

std::string too_large() {
  return fmt::format("the file is larger than {}; check that it is the right one", show_size(kMaxFileSize));
}

}  // namespace

std::string read_file(const std::string& file) {
  // One byte past the limit shows that a file is too large without reading it all.
  std::string bytes(kMaxFileSize + 1, '\0');
  size_t size = 0;
  const int descriptor = open(file.c_str(), O_RDONLY | O_CLOEXEC);
  ssize_t got = descriptor < 0 ? -1 : 1;
  while (got > 0 && size < bytes.size() && (got = read(descriptor, &bytes[size], bytes.size() - size)) > 0) {
    size += static_cast<size_t>(got);
  }
  const std::error_code error(errno, std::generic_category());
  if (descriptor >= 0) close(descriptor);
  if (got < 0)
    throw BadValue{fmt::format("cannot read the file: {}; check its path and permissions", error.message())};
  if (size > kMaxFileSize) throw BadValue{too_large()};
  return bytes.substr(0, size);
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

Loaded load_text(std::string_view bytes, const std::string& file) {
  Report report(file);
  if (bytes.size() > kMaxFileSize) {
    report.error({}, "", too_large());
    return {std::nullopt, std::move(report)};
  }
  Config config{.file = file};
  const std::string text = clean_text(bytes, report);
  if (std::optional<Node> root = parse_yaml(text, report); root && !(text.empty() && report.failed())) {
    if (is_twemproxy_file(*root)) {
      read_twemproxy(*root, config, report);
    } else {
      read_native(std::move(*root), config, report);
    }
    check_listeners(config, report);
  }
  const std::optional<Listener> control = config.control;
  if (report.failed()) return {std::nullopt, std::move(report), control};
  return {std::move(config), std::move(report), control};
}

}  // namespace mcring::config
