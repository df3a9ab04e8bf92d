#pragma once

#include <fmt/format.h>

#include <atomic>
#include <chrono>
#include <string>
#include <string_view>
#include <vector>

// The process's log. A thread of its own does the writing, and lines are dropped rather than make a worker
// wait. Log changes of state and count the rest; never log a key or a value.
namespace mcring::log {

// Numbered as syslog numbers them, and as `-v` takes them.
enum class Level { always = 0, error = 3, warning = 4, notice = 5, debug = 7 };
constexpr int kDefaultVerbosity = 5;
constexpr int kMaxVerbosity = 11;

// Appends to `file`, or writes to standard error if it is empty. Until then nothing is logged. Throws if the
// file cannot be opened.
void start(const std::string& file);
// Lets go of a file that was rotated away.
void reopen();
// Writes out what is queued. No other thread may be logging.
void stop();

// Without JSON, lines are plain text, or in journald's form if that is where standard error leads.
void use_json(bool json);

struct Event {
  int64_t unix_time;
  Level level;
  std::string message;
};
// The latest lines above debug level, whatever the verbosity, oldest first.
std::vector<Event> recent_events();
std::string_view name_of(Level level);

int verbosity();
void set_verbosity(int level);
void write(Level level, std::string_view message);

template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::error, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void warning(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::warning, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void notice(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::notice, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
  if (verbosity() >= static_cast<int>(Level::debug))
    write(Level::debug, fmt::format(format, std::forward<Args>(args)...));
}

// Keeps a line that clients can provoke from filling the log.
class Throttle {
 public:
  bool allows(std::chrono::steady_clock::time_point now) {
    auto next = next_.load();
    return now >= next && next_.compare_exchange_strong(next, now + std::chrono::seconds(10));
  }

  template <typename... Args>
  void warning(std::chrono::steady_clock::time_point now, fmt::format_string<Args...> format,
               Args&&... args) {
    if (allows(now)) log::warning(format, std::forward<Args>(args)...);
  }

 private:
  std::atomic<std::chrono::steady_clock::time_point> next_{};
};

}  // namespace mcring::log
