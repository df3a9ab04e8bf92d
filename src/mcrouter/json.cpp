#include "mcrouter/json.h"

#include <fmt/format.h>

#include <charconv>
#include <cmath>

#include "config/load.h"
#include "config/text.h"
#include "config/values.h"
#include "mcrouter/findings.h"

namespace mcring::mcrouter {
namespace {

using config::Node;

void append_utf8(std::string& out, uint32_t point) {
  const int more = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  constexpr uint32_t kLeads[] = {0, 0xC0, 0xE0, 0xF0};
  out += static_cast<char>(kLeads[more] | point >> (6 * more));
  for (int i = more - 1; i >= 0; --i) out += static_cast<char>(0x80 | (point >> (6 * i) & 0x3F));
}

class JsonReader {
 public:
  explicit JsonReader(std::string_view text) : rest_(text) {
    if (rest_.starts_with("\xEF\xBB\xBF")) rest_.remove_prefix(3);
  }

  Node document() {
    Node root = value(1);
    skip_blanks();
    if (!rest_.empty()) fail("there is more after the closing brace; remove it");
    return root;
  }

 private:
  [[noreturn]] void fail(std::string message) const { throw Refusal{{mark_}, std::move(message)}; }
  [[noreturn]] void expected(std::string_view what) const {
    if (rest_.empty()) fail(fmt::format("the file ends where {} should be; check that it is complete", what));
    fail(fmt::format("{} should be here, and not {}", what,
                     config::in_quotes(rest_.substr(0, std::min<size_t>(rest_.find('\n'), 20)))));
  }

  std::string_view take(size_t bytes) {
    const std::string_view taken = rest_.substr(0, bytes);
    for (const char byte : taken)
      mark_ = byte == '\n' ? config::Mark{mark_.line + 1, 1} : config::Mark{mark_.line, mark_.column + 1};
    rest_.remove_prefix(taken.size());
    return taken;
  }

  void skip_blanks() {
    for (;;) {
      take(rest_.find_first_not_of(" \t\r\n"));
      if (rest_.starts_with("//")) {
        take(rest_.find('\n'));
      } else if (rest_.starts_with("/*")) {
        const size_t end = rest_.find("*/", 2);
        if (end == std::string_view::npos) fail("this comment never ends; close it with */");
        take(end + 2);
      } else {
        return;
      }
    }
  }

  bool takes(char symbol) {
    skip_blanks();
    return rest_.starts_with(symbol) && !take(1).empty();
  }

  // Calls `read` for each element up to `closer`. The last may have a comma after it.
  template <typename Read>
  void elements(char closer, Read read) {
    while (!takes(closer)) {
      read();
      if (!takes(',') && !rest_.starts_with(closer)) expected(fmt::format("a comma or {}", closer));
    }
  }

  Node value(size_t depth) {
    skip_blanks();
    if (depth > kMaxJsonDepth)
      fail(fmt::format("this is nested over {} deep; move routes to named_handles", kMaxJsonDepth));
    if (++values_ > config::kMaxNodes)
      fail(fmt::format("the file has over {} values; convert it in parts", config::kMaxNodes));
    Node node{.kind = Node::Kind::scalar, .mark = mark_};
    if (takes('{')) {
      node.kind = Node::Kind::map;
      elements('}', [&] { node.entries.push_back(member(depth)); });
    } else if (takes('[')) {
      node.kind = Node::Kind::list;
      elements(']', [&] { node.items.push_back(value(depth + 1)); });
    } else if (rest_.starts_with('"')) {
      node.is_quoted = true;
      node.text = string();
    } else if (node.text = word(); node.text == "null") {
      node.kind = Node::Kind::null;
    }
    return node;
  }

  Node::Entry member(size_t depth) {
    if (!rest_.starts_with('"')) expected("a name in double quotes");
    Node::Entry entry{.mark = mark_};
    entry.key = string();
    if (!takes(':')) expected("a colon");
    entry.value = value(depth + 1);
    return entry;
  }

  std::string word() {
    const std::string_view text = rest_.substr(0, rest_.find_first_of(",]}/ \t\r\n"));
    double number = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
    const bool is_number = error == std::errc() && end == text.end() && std::isfinite(number);
    if (!is_number && text != "true" && text != "false" && text != "null") expected("a value");
    return std::string(take(text.size()));
  }

  std::string string() {
    const config::Mark start = mark_;
    std::string text;
    take(1);
    for (;;) {
      text += take(rest_.find_first_of("\"\\\n"));
      if (!rest_.starts_with('\\')) break;
      escape(text);
    }
    if (take(1) != "\"") throw Refusal{{start}, "this string does not end on its line; close it with \""};
    if (!config::is_utf8(text)) throw Refusal{{start}, "this string is not UTF-8; save the file as UTF-8"};
    return text;
  }

  void escape(std::string& out) {
    const size_t simple =
        rest_.size() < 2 ? std::string_view::npos : std::string_view("\"\\/bfnrt").find(rest_[1]);
    if (simple != std::string_view::npos) {
      out += "\"\\/\b\f\n\r\t"[simple];
      take(2);
      return;
    }
    uint32_t point = code_unit();
    if (point >= 0xD800 && point < 0xDC00) {
      const uint32_t low = code_unit();
      if (low < 0xDC00 || low > 0xDFFF)
        fail("half of a surrogate pair precedes this; write the character itself");
      point = 0x10000 + ((point - 0xD800) << 10) + (low - 0xDC00);
    }
    append_utf8(out, point);
  }

  uint32_t code_unit() {
    uint32_t unit = 0;
    if (rest_.size() < 6 || !rest_.starts_with("\\u") ||
        std::from_chars(&rest_[2], rest_.data() + 6, unit, 16).ptr != rest_.data() + 6)
      expected(R"(an escape such as \n or \u00e9)");
    take(6);
    return unit;
  }

  std::string_view rest_;
  config::Mark mark_;
  size_t values_ = 0;
};

}  // namespace

Node parse_json(std::string_view text) {
  if (text.size() > config::kMaxFileSize)
    throw Refusal{{},
                  fmt::format("the file is larger than {}; check that it is the right one",
                              config::show_size(config::kMaxFileSize))};
  return JsonReader(text).document();
}

}  // namespace mcring::mcrouter
