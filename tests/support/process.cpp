#include "support/process.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <fstream>
#include <sstream>
#include <thread>

namespace mcring::testing {
namespace {

namespace fs = std::filesystem;

struct ScratchFolder {
  fs::path path = fs::temp_directory_path() / fmt::format("mcring-test-{}", getpid());

  ScratchFolder() { fs::create_directories(path); }
  ~ScratchFolder() {
    std::error_code ignored;
    fs::remove_all(path, ignored);
  }
};

std::vector<char*> pointers(const std::vector<std::string>& words) {
  std::vector<char*> result;
  result.reserve(words.size());
  for (const std::string& word : words) result.push_back(const_cast<char*>(word.c_str()));
  return result;
}

void wait_for(const std::string& what, const std::function<bool()>& is_true, Clock::duration patience) {
  const Clock::time_point deadline = Clock::now() + patience;
  while (!is_true()) {
    if (Clock::now() > deadline) throw std::runtime_error("gave up waiting until " + what);
    std::this_thread::sleep_for(2ms);
  }
}

}  // namespace

void wait_until(const std::string& what, const std::function<bool()>& is_true) {
  wait_for(what, is_true, kPatience);
}

fs::path scratch_path(const std::string& name) {
  static const ScratchFolder folder;
  static std::atomic<int> count = 0;
  return folder.path / fmt::format("{}-{}", ++count, name);
}

void write_file(const fs::path& path, const std::string& text) {
  const fs::path draft = path.string() + ".new";
  std::ofstream(draft, std::ios::binary) << text;
  fs::rename(draft, path);
}

std::string read_file(const fs::path& path) {
  std::ostringstream text;
  text << std::ifstream(path, std::ios::binary).rdbuf();
  return text.str();
}

std::string file_with(const std::string& text) {
  const fs::path path = scratch_path("file");
  write_file(path, text);
  return path;
}

Process::Process(const std::vector<std::string>& command, const std::vector<std::string>& environment,
                 const std::string& input, int descriptor_3)
    : output_(scratch_path("out")), errors_(scratch_path("err")) {
  const std::string input_file = file_with(input);
  std::vector<char*> arguments = pointers(command);
  arguments.push_back(nullptr);
  std::vector<char*> variables = pointers(environment);
  for (char** inherited = environ; *inherited != nullptr; ++inherited) variables.push_back(*inherited);
  variables.push_back(nullptr);

  pid_ = fork();
  if (pid_ > 0) return;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  dup2(open(input_file.c_str(), O_RDONLY), STDIN_FILENO);
  dup2(open(output_.c_str(), O_WRONLY | O_CREAT, 0600), STDOUT_FILENO);
  dup2(open(errors_.c_str(), O_WRONLY | O_CREAT, 0600), STDERR_FILENO);
  const bool passed = dup2(descriptor_3, 3) == 3 && fcntl(3, F_SETFD, 0) == 0;
  close_range(passed ? 4 : 3, ~0U, 0);
  execvpe(arguments[0], arguments.data(), variables.data());
  perror(arguments[0]);
  _exit(127);
}

Process::~Process() {
  if (!is_running()) return;
  signal(SIGKILL);
  waitpid(pid_, nullptr, 0);
}

void Process::signal(int number) const {
  if (status_ < 0) kill(pid_, number);
}

void Process::freeze() const {
  signal(SIGSTOP);
  siginfo_t info{};
  waitid(P_PID, static_cast<id_t>(pid_), &info, WSTOPPED | WNOWAIT);
}

bool Process::is_running() {
  if (int status = 0; status_ < 0 && waitpid(pid_, &status, WNOHANG) == pid_) {
    status_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return status_ < 0;
}

int Process::wait(Clock::duration patience) {
  wait_for(
      "a process exits", [this] { return !is_running(); }, patience);
  return status_;
}

size_t Process::memory(const std::string& field) const {
  const std::string status = read_file(fmt::format("/proc/{}/status", pid_));
  return std::stoul(status.substr(status.find(field + ":") + field.size() + 1)) * 1024;
}

Finished run(const std::vector<std::string>& command, const std::string& input) {
  Process process(command, {}, input);
  const int status = process.wait(570s);  // just under the limit on a whole test
  return {status, process.output(), process.errors()};
}

}  // namespace mcring::testing
