#pragma once

#include <sys/types.h>

#include <chrono>
#include <filesystem>
#include <functional>
#include <string>
#include <vector>

namespace mcring::testing {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// Sanitizers add memory of their own, so a test of resident size holds only without them.
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
constexpr bool kSanitized = true;
#else
constexpr bool kSanitized = false;
#endif

// How long any one step may take before the test fails. Generous, since nothing here measures speed. Under a
// sanitizer, pure computation such as a table of `bounded` takes twenty times as long.
constexpr auto kPatience = kSanitized ? 120s : 30s;

// For changes that send no event, such as another process's log or counters. Throws if `what` never comes
// true.
void wait_until(const std::string& what, const std::function<bool()>& is_true);

// A fresh path in a folder that is removed when the tests end.
std::filesystem::path scratch_path(const std::string& name);
// Replaces the file in one step, as a reader may be looking.
void write_file(const std::filesystem::path& path, const std::string& text);
std::string read_file(const std::filesystem::path& path);
std::string file_with(const std::string& text);

// A child process, killed if it is still running when this goes.
class Process {
 public:
  explicit Process(const std::vector<std::string>& command, const std::vector<std::string>& environment = {},
                   const std::string& input = "", int descriptor_3 = -1);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  pid_t pid() const { return pid_; }
  void signal(int number) const;
  // Returns once every thread has stopped.
  void freeze() const;
  bool is_running();
  // The exit status, or 128 plus the signal.
  int wait(Clock::duration patience = kPatience);
  std::string output() const { return read_file(output_); }
  std::string errors() const { return read_file(errors_); }
  // A field of /proc/PID/status that is given in kB, such as VmRSS, in bytes.
  size_t memory(const std::string& field) const;

 private:
  std::filesystem::path output_;
  std::filesystem::path errors_;
  pid_t pid_;
  int status_ = -1;
};

struct Finished {
  int status;
  std::string output;
  std::string errors;
};

Finished run(const std::vector<std::string>& command, const std::string& input = "");

}  // namespace mcring::testing
