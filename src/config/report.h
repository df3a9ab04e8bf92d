#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "config/config.h"

namespace mcring::config {

// Everything that is wrong with one file, so that one run tells it all.
class Report {
 public:
  explicit Report(std::string file) : file_(std::move(file)) {}

  // `path` names the key, such as pools.main.timeout, and may be empty. `message` gives the cause and the
  // fix.
  void error(Mark mark, std::string_view path, std::string_view message);
  void warn(Mark mark, std::string_view path, std::string_view message);

  size_t error_count() const { return errors_.size(); }
  bool failed() const { return !errors_.empty(); }
  // Each is "file:line:column: path: message", in the order of the file.
  std::vector<std::string> errors() const { return lines(errors_); }
  std::vector<std::string> warnings() const { return lines(warnings_); }

 private:
  struct Entry {
    Mark mark;
    std::string text;
  };
  std::vector<std::string> lines(std::vector<Entry> entries) const;

  std::string file_;
  std::vector<Entry> errors_;
  std::vector<Entry> warnings_;
};

// Text from the file for use in a message: in quotes, cut short, and with control characters spelled out.
std::string in_quotes(std::string_view text);

// Says what to write instead of `word`: the choices that it may be a slip for, or else all of them.
std::string suggest(std::string_view word, const std::vector<std::string_view>& choices);

}  // namespace mcring::config
