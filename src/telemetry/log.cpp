#include "telemetry/log.h"

#include <fcntl.h>
#include <fmt/chrono.h>
#include <spdlog/async.h>
#include <spdlog/sinks/base_sink.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <system_error>
#include <utility>

namespace mcring::log {
namespace {

constexpr size_t kQueuedLines = 2048;
constexpr size_t kEventsKept = 50;

// spdlog's file sinks cannot reopen on request.
class Output final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  explicit Output(std::string file) : file_(std::move(file)) {
    if (file_.empty()) return;
    descriptor_ = open_file();
    if (descriptor_ < 0) {
      const std::string cause = std::generic_category().message(errno);
      throw std::runtime_error(fmt::format(
          "cannot open the log file {}: {}; give -o a file in a folder that this user can write to", file_,
          cause));
    }
  }
  ~Output() override {
    if (!file_.empty()) close(descriptor_);
  }

  // If that fails, the old file is still better than none.
  void reopen() {
    const int fresh = file_.empty() ? -1 : open_file();
    if (fresh < 0) return;
    const std::lock_guard lock(mutex_);
    close(std::exchange(descriptor_, fresh));
  }

 private:
  int open_file() const { return open(file_.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0644); }

  void sink_it_(const spdlog::details::log_msg& message) override {
    [[maybe_unused]] const ssize_t written =
        ::write(descriptor_, message.payload.data(), message.payload.size());
  }
  void flush_() override {}

  std::string file_;
  int descriptor_ = STDERR_FILENO;
};

struct State {
  std::atomic<int> verbosity = kDefaultVerbosity;
  std::atomic<bool> json = false;
  bool journal = false;
  std::mutex events_mutex;
  std::deque<Event> events;
  std::shared_ptr<Output> output;
  std::shared_ptr<spdlog::details::thread_pool> thread;
  std::shared_ptr<spdlog::logger> logger;
};

State& state() {
  static State instance;
  return instance;
}

bool goes_to_journal() {
  struct stat status {};
  const char* stream = secure_getenv("JOURNAL_STREAM");
  return stream != nullptr && fstat(STDERR_FILENO, &status) == 0 &&
         fmt::format("{}:{}", status.st_dev, status.st_ino) == stream;
}

// A name can hold anything, and must not be able to end the line or the string.
std::string escaped(std::string_view text, bool json) {
  std::string result;
  for (const char byte : text) {
    const bool special = static_cast<unsigned char>(byte) < ' ' || (json && (byte == '"' || byte == '\\'));
    result += special ? fmt::format("\\u{:04x}", int{byte}) : std::string(1, byte);
  }
  return result;
}

std::string line_for(Level level, std::string_view message, std::chrono::system_clock::time_point now) {
  const State& log = state();
  const auto milliseconds =
      std::chrono::floor<std::chrono::milliseconds>(now.time_since_epoch()).count() % 1000;
  const std::string time = fmt::format("{:%Y-%m-%dT%H:%M:%S}.{:03}Z", fmt::gmtime(now), milliseconds);
  const std::string priority =
      log.journal ? fmt::format("<{}>", static_cast<int>(level == Level::always ? Level::notice : level))
                  : "";
  if (log.json) {
    return fmt::format(R"({}{{"time":"{}","level":"{}","message":"{}"}})"
                       "\n",
                       priority, time, name_of(level), escaped(message, true));
  }
  if (log.journal) return fmt::format("{}{}\n", priority, escaped(message, false));
  return fmt::format("{} {}: {}\n", time, name_of(level), escaped(message, false));
}

}  // namespace

void start(const std::string& file) {
  State& log = state();
  log.output = std::make_shared<Output>(file);
  log.thread = std::make_shared<spdlog::details::thread_pool>(kQueuedLines, 1);
  log.logger = std::make_shared<spdlog::async_logger>("mcring", log.output, log.thread,
                                                      spdlog::async_overflow_policy::overrun_oldest);
  log.journal = file.empty() && goes_to_journal();
}

void reopen() {
  if (state().output) state().output->reopen();
}

void stop() {
  state().thread.reset();  // first, so that the logger is freed on this thread
  state().logger.reset();
  state().output.reset();
}

int verbosity() { return state().verbosity; }
void set_verbosity(int level) { state().verbosity = std::clamp(level, 0, kMaxVerbosity); }

void use_json(bool json) { state().json = json; }

std::string_view name_of(Level level) {
  if (level == Level::error) return "error";
  if (level == Level::warning) return "warning";
  return level == Level::debug ? "debug" : "info";
}

std::vector<Event> recent_events() {
  const std::lock_guard lock(state().events_mutex);
  return {state().events.begin(), state().events.end()};
}

void write(Level level, std::string_view message) {
  State& log = state();
  if (!log.logger) return;
  const auto now = std::chrono::system_clock::now();
  if (static_cast<int>(level) <= verbosity()) log.logger->info("{}", line_for(level, message, now));
  if (level == Level::debug) return;
  const std::lock_guard lock(log.events_mutex);
  log.events.push_back({std::chrono::system_clock::to_time_t(now), level, std::string(message)});
  if (log.events.size() > kEventsKept) log.events.pop_front();
}

}  // namespace mcring::log
