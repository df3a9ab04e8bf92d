#include "os/state_folder.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <filesystem>
#include <fstream>
#include <thread>

#include "os/descriptor.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;
using journal::FolderError;

constexpr auto kNewJournal = "journal.new";
constexpr mode_t kPrivateFile = 0600;  // The journal holds users' keys.
constexpr mode_t kPrivateFolder = 0700;
constexpr int kTriesAtStart = 50;  // A process that has just been killed may take a moment to let go.

std::string errno_text() { return std::generic_category().message(errno); }

void lock_folder(const Descriptor& folder, const std::string& path, int most_tries) {
  for (int tries = 1; flock(folder.get(), LOCK_EX | LOCK_NB) != 0; ++tries) {
    if (errno != EWOULDBLOCK)
      throw FolderError(fmt::format("cannot lock {}: {}; use a folder on a local disk", path, errno_text()));
    if (tries == most_tries)
      throw FolderError(fmt::format(
          "{} is in use by another mcring process; stop that one, or give each its own folder", path));
    std::this_thread::sleep_for(20ms);
  }
}

Descriptor open_and_lock(const std::string& path, int most_tries) {
  if (mkdir(path.c_str(), kPrivateFolder) != 0 && errno != EEXIST) {
    throw FolderError(fmt::format("cannot make the folder {}: {}; make it for this user, or name another",
                                  path, errno_text()));
  }
  Descriptor folder(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!folder.is_open())
    throw FolderError(
        fmt::format("cannot open the folder {}: {}; check its path and its owner", path, errno_text()));
  lock_folder(folder, path, most_tries);
  return folder;
}

class StateFolder final : public journal::Folder {
 public:
  StateFolder(std::string path, Descriptor folder) : path_(std::move(path)), folder_(std::move(folder)) {}

  std::string path_of(std::string_view name) const override {
    return name.empty() ? path_.string() : (path_ / name).string();
  }

  bool has(std::string_view name) const override {
    return is_at_path() &&
           (faccessat(folder_.get(), std::string(name).c_str(), F_OK, 0) == 0 || errno != ENOENT);
  }

  std::string read(std::string_view name, uint64_t offset, size_t size) const override {
    const Descriptor file = open(name, O_RDONLY, "read");
    std::string bytes(size, '\0');
    size_t filled = 0;
    for (ssize_t got = 1; got != 0 && filled < size; filled += static_cast<size_t>(got)) {
      got = pread(file.get(), &bytes[filled], size - filled, static_cast<off_t>(offset + filled));
      check(got >= 0, "read", name);
    }
    bytes.resize(filled);
    return bytes;
  }

  std::unique_ptr<File> create() override {
    follow_path();
    unlinkat(folder_.get(), kNewJournal, 0);  // A process that was killed may have left one.
    return std::make_unique<NewFile>(*this, open(kNewJournal, O_WRONLY | O_CREAT | O_EXCL, "write"));
  }

  // The file changes places with a spare, whose blocks are written over the next time.
  void replace(std::string_view name, std::string_view bytes) override {
    follow_path();
    const std::string target(name);
    const std::string spare = target + ".spare";
    overwrite(spare, bytes);
    if (renameat2(folder_.get(), spare.c_str(), folder_.get(), target.c_str(), RENAME_EXCHANGE) != 0)
      check(renameat(folder_.get(), spare.c_str(), folder_.get(), target.c_str()) == 0, "write", name);
    sync_names();
    struct stat reserve {};
    try {
      if (fstatat(folder_.get(), spare.c_str(), &reserve, 0) != 0 ||
          static_cast<size_t>(reserve.st_size) < bytes.size())
        overwrite(spare, bytes);
    } catch (const FolderError&) {  // NOLINT(bugprone-empty-catch): the file itself is in place
    }
  }

  void empty(std::string_view name) override {
    if (has(name)) open(name, O_WRONLY | O_TRUNC, "write");
  }

  std::string boot_id() const override { return boot_id_; }

  std::chrono::milliseconds unix_time() const override {
    return std::chrono::floor<std::chrono::milliseconds>(std::chrono::system_clock::now().time_since_epoch());
  }

 private:
  class NewFile final : public File {
   public:
    NewFile(StateFolder& folder, Descriptor file) : folder_(folder), file_(std::move(file)) {}
    ~NewFile() override {
      if (name_ == kNewJournal) unlinkat(folder_.folder_.get(), kNewJournal, 0);
    }

    void append(std::string_view bytes) override { folder_.write_all(file_, bytes, name_); }
    void sync() override {
      folder_.check(fdatasync(file_.get()) == 0, "sync", name_);
      folder_.sync_names();
    }
    void put_in_place(std::string_view name) override {
      const int folder = folder_.folder_.get();
      folder_.check(renameat(folder, name_.c_str(), folder, std::string(name).c_str()) == 0, "write", name);
      name_ = name;
    }

   private:
    StateFolder& folder_;
    const Descriptor file_;
    std::string name_ = kNewJournal;
  };

  static std::string read_boot_id() {
    std::string id;
    std::ifstream("/proc/sys/kernel/random/boot_id") >> id;
    return id;
  }

  // The next start goes by the path, so a folder that has been removed, moved or mounted over is of no use.
  bool is_at_path() const {
    struct stat named {};
    struct stat held {};
    return stat(path_.c_str(), &named) == 0 && fstat(folder_.get(), &held) == 0 &&
           named.st_dev == held.st_dev && named.st_ino == held.st_ino;
  }
  void follow_path() const {
    if (!is_at_path()) check(dup3(open_and_lock(path_, 1).get(), folder_.get(), O_CLOEXEC) >= 0, "open", "");
  }

  void check(bool succeeded, std::string_view verb, std::string_view name) const {
    if (succeeded) return;
    const std::string cause = errno_text();
    throw FolderError(fmt::format("cannot {} {}: {}", verb, path_of(name), cause));
  }

  Descriptor open(std::string_view name, int flags, std::string_view verb) const {
    Descriptor file(openat(folder_.get(), std::string(name).c_str(),
                           flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, kPrivateFile));
    check(file.is_open(), verb, name);
    return file;
  }

  void write_all(const Descriptor& file, std::string_view bytes, std::string_view name) const {
    while (!bytes.empty()) {
      const ssize_t written = write(file.get(), bytes.data(), bytes.size());
      check(written >= 0 || errno == EINTR, "write", name);
      bytes.remove_prefix(static_cast<size_t>(std::max<ssize_t>(written, 0)));
    }
  }

  void overwrite(const std::string& name, std::string_view bytes) const {
    const Descriptor file = open(name, O_WRONLY | O_CREAT, "write");
    write_all(file, bytes, name);
    check(ftruncate(file.get(), static_cast<off_t>(bytes.size())) == 0 && fdatasync(file.get()) == 0, "write",
          name);
  }

  // Some file systems cannot sync a folder, and do not need to.
  void sync_names() const { check(fsync(folder_.get()) == 0 || errno == EINVAL, "sync", ""); }

  const std::filesystem::path path_;
  const Descriptor folder_;
  const std::string boot_id_ = read_boot_id();
};

}  // namespace

std::unique_ptr<journal::Folder> open_state_folder(const std::string& path) {
  Descriptor folder = open_and_lock(path, kTriesAtStart);
  // Starting without a file that is only shut to this user would throw a good state away.
  for (const std::string_view name : {journal::kJournalFile, journal::kSummaryFile}) {
    if (faccessat(folder.get(), std::string(name).c_str(), R_OK, AT_EACCESS) != 0 && errno == EACCES)
      throw FolderError(fmt::format("cannot read {}/{}: {}; give the folder and its files to this user", path,
                                    name, errno_text()));
  }
  return std::make_unique<StateFolder>(path, std::move(folder));
}

}  // namespace mcring
