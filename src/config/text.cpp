#include "config/text.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <optional>

namespace mcring::config {
namespace {

using namespace std::string_view_literals;

std::optional<std::string> to_utf8(std::string_view bytes, const char* encoding) {
  std::string input(bytes);
  std::string output(2 * bytes.size(), '\0');
  char* from = input.data();
  char* to = output.data();
  size_t from_left = input.size();
  size_t to_left = output.size();
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(converter) == -1) return std::nullopt;
  iconv(converter, &from, &from_left, &to, &to_left);
  iconv_close(converter);
  if (from_left > 0) return std::nullopt;
  output.resize(output.size() - to_left);
  return output;
}

// By the byte-order mark, or by where the zeros of a first ASCII character fall.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.size() < 4) return nullptr;
  if (bytes.starts_with("\0\0"sv)) return "UTF-32BE";
  if (bytes.substr(2, 2) == "\0\0"sv) return "UTF-32LE";
  if (bytes.starts_with("\xFE\xFF") || bytes[0] == 0) return "UTF-16BE";
  if (bytes.starts_with("\xFF\xFE") || bytes[1] == 0) return "UTF-16LE";
  return nullptr;
}

size_t comment_start(std::string_view line) {
  return line.starts_with('#') ? 0 : std::min({line.find(" #"), line.find("\t#"), line.size()});
}

// YAML reads an unquoted [::1]:11211 as the start of a list.
void quote_ipv6(std::string& line, int number, Report& report) {
  const size_t open = line.rfind('[', comment_start(line));
  const size_t close = line.find("]:", open);
  if (open == std::string_view::npos || open == 0 || close == std::string_view::npos ||
      line.find_first_of("\"'") < open)
    return;
  in6_addr address{};
  if (inet_pton(AF_INET6, line.substr(open + 1, close - open - 1).c_str(), &address) != 1) return;
  const size_t end = std::min(line.find_first_of(",]}", close + 1), comment_start(line));
  const std::string text = line.substr(open, end - open);
  report.error({number, static_cast<int>(open) + 1}, "",
               fmt::format("YAML takes a bare [ for a list; put the address in quotes: {}", in_quotes(text)));
  line.replace(open, text.size(), '"' + text + '"');
}

void mend_line(std::string& line, int number, Report& report) {
  const auto complain = [&](size_t at, std::string_view message) {
    report.error({number, static_cast<int>(at) + 1}, "", message);
  };
  const size_t indent = line.find_first_not_of(" \t");
  if (indent == std::string_view::npos || line[indent] == '#') {
    line.clear();
    return;
  }
  if (line.compare(indent, 3, "```") == 0) {
    complain(indent, "this is a Markdown fence, copied with the text; remove the line");
    line.clear();
    return;
  }
  if (const size_t tab = line.find('\t'); tab < indent) {
    complain(tab, "YAML does not allow a tab in indentation; indent with spaces");
    line.insert(0, static_cast<size_t>(std::count(line.data(), line.data() + indent, '\t')), ' ');
  }
  std::ranges::replace(line, '\t', ' ');

  constexpr std::string_view kNoBreakSpace = "\xC2\xA0";
  if (const size_t first = line.find(kNoBreakSpace); first < comment_start(line)) {
    complain(first, "this is a no-break space, as copied from a web page; type an ordinary space");
    std::string mended;
    for (size_t i = 0; i < line.size(); ++i) {
      const bool found = line.compare(i, 2, kNoBreakSpace) == 0;
      mended += found ? ' ' : line[i];
      i += found ? 1 : 0;
    }
    line = mended;
  }
  quote_ipv6(line, number, report);
}

}  // namespace

std::string clean_text(std::string_view bytes, Report& report) {
  std::optional<std::string> decoded;
  if (const char* encoding = wide_encoding(bytes)) {
    decoded = to_utf8(bytes, encoding);
    if (decoded) bytes = *decoded;
  }
  if (bytes.find('\0') != std::string_view::npos) {
    report.error({}, "", "this is not a text file; save it as UTF-8");
    return {};
  }
  while (bytes.starts_with("\xEF\xBB\xBF")) bytes.remove_prefix(3);
  if (bytes.ends_with('\x1A')) bytes.remove_suffix(1);  // the end-of-file mark of DOS tools

  std::string text;
  for (int number = 1; !bytes.empty(); ++number) {
    std::string line(bytes.substr(0, bytes.find_first_of("\r\n")));
    bytes.remove_prefix(line.size());
    bytes.remove_prefix(bytes.starts_with("\r\n") ? 2 : std::min<size_t>(1, bytes.size()));
    mend_line(line, number, report);
    text.append(line).push_back('\n');
  }
  return text;
}

bool is_utf8(std::string_view text) {
  return std::ranges::all_of(text, [](char byte) { return static_cast<unsigned char>(byte) < 0x80; }) ||
         to_utf8(text, "UTF-8").has_value();
}

}  // namespace mcring::config
