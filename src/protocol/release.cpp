#include "protocol/release.h"

#include <fmt/format.h>

#include "protocol/words.h"

namespace mcring::protocol {

std::optional<Release> release_in(std::string_view version_line) {
  if (take_word(version_line) != "VERSION") return std::nullopt;
  std::string_view text = take_word(version_line);
  Release release{};
  for (unsigned& part : release) {
    const char* end = std::from_chars(text.data(), text.data() + text.size(), part).ptr;
    text.remove_prefix(std::min(text.size(), static_cast<size_t>(end - text.data()) + 1));
  }
  return release[0] == 0 ? std::nullopt : std::optional(release);
}

std::string text_of(const Release& release) {
  return fmt::format("{}.{}.{}", release[0], release[1], release[2]);
}

}  // namespace mcring::protocol
