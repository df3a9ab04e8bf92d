#include "telemetry/log.h"

#include <fcntl.h>
#include <spdlog/async.h>
#include <spdlog/sinks/base_sink.h>
#include <unistd.h>

#include <algorithm>
#include <system_error>
#include <utility>

namespace mcring::log {
namespace {

constexpr size_t kQueuedLines = 2048;

// spdlog's file sinks cannot reopen on request.
class Output final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  explicit Output(std::string file) : file_(std::move(file)) {
    if (file_.empty()) return;
    descriptor_ = open_file();
    if (descriptor_ < 0)
      throw std::system_error(errno, std::generic_category(), "cannot open the log file " + file_);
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
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    [[maybe_unused]] const ssize_t written = ::write(descriptor_, line.data(), line.size());
  }
  void flush_() override {}

  std::string file_;
  int descriptor_ = STDERR_FILENO;
};

struct State {
  std::atomic<int> verbosity = kDefaultVerbosity;
  std::shared_ptr<Output> output;
  std::shared_ptr<spdlog::details::thread_pool> thread;
  std::shared_ptr<spdlog::logger> logger;
};

State& state() {
  static State instance;
  return instance;
}

spdlog::level::level_enum to_spdlog(Level level) {
  if (level == Level::error) return spdlog::level::err;
  if (level == Level::warning) return spdlog::level::warn;
  return level == Level::debug ? spdlog::level::debug : spdlog::level::info;
}

}  // namespace

void start(const std::string& file) {
  State& log = state();
  log.output = std::make_shared<Output>(file);
  log.thread = std::make_shared<spdlog::details::thread_pool>(kQueuedLines, 1);
  log.logger = std::make_shared<spdlog::async_logger>("mcring", log.output, log.thread,
                                                      spdlog::async_overflow_policy::overrun_oldest);
  log.logger->set_pattern("%Y-%m-%dT%H:%M:%S.%e%z %l: %v");
  log.logger->set_level(spdlog::level::trace);
}

void reopen() {
  if (state().output) state().output->reopen();
}

void stop() {
  state().logger.reset();
  state().thread.reset();
  state().output.reset();
}

int verbosity() { return state().verbosity; }
void set_verbosity(int level) { state().verbosity = std::clamp(level, 0, kMaxVerbosity); }

void write(Level level, std::string_view message) {
  if (state().logger && static_cast<int>(level) <= verbosity())
    state().logger->log(to_spdlog(level), "{}", message);
}

}  // namespace mcring::log
