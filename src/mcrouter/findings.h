#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "config/report.h"

namespace mcring::mcrouter {

// A place in mcrouter's file.
struct Origin {
  config::Mark mark;
  std::string path;  // such as routes[1].route.children[0]
};

// What cannot be converted. The message gives the cause, and the nearest thing to do.
struct Refusal {
  Origin origin;
  std::string message;
};

// All that the user has to be told about one conversion. A route may be used many times, and is reported
// once.
class Findings {
 public:
  struct Note {
    std::string text;
    std::set<int> lines;  // empty if it is about no one place
  };

  explicit Findings(config::Report& report) : report_(report) {}

  void refuse(const Refusal& refusal);
  // Runs one step, so that a refusal in it does not hide those in the next.
  template <typename Step>
  void attempt(Step step) {
    try {
      step();
    } catch (const Refusal& refusal) {
      refuse(refusal);
    }
  }
  bool failed() const { return report_.failed(); }

  // A way in which mcring behaves differently. It becomes a comment in the native file.
  void note(const std::string& text) { note_of(text); }
  void note(const Origin& origin, const std::string& text) { note_of(text).lines.insert(origin.mark.line); }
  // Something that the native file does not have, which also gets a warning.
  void leave_out(const Origin& origin, const std::string& text);
  const std::vector<Note>& notes() const { return notes_; }

 private:
  Note& note_of(const std::string& text);
  bool is_new(const Origin& origin, const std::string& text);

  config::Report& report_;
  std::vector<Note> notes_;
  std::map<std::string, size_t> indexes_;
  std::set<std::tuple<int, int, std::string>> reported_;
};

}  // namespace mcring::mcrouter
