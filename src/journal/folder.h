#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

namespace mcring::journal {

// The two files of the folder. docs/state.md has their format.
constexpr std::string_view kJournalFile = "journal";
constexpr std::string_view kSummaryFile = "summary";

// Names the file and the cause.
struct FolderError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// The folder that `state_dir` names, or a simulation of one. Whatever fails throws a FolderError.
class Folder {
 public:
  // A file that is only ever added to. It has no name until put_in_place(), and goes if it never gets one.
  class File {
   public:
    virtual ~File() = default;

    // Once this returns, the bytes outlive the process. Only sync() makes them outlive the machine.
    virtual void append(std::string_view bytes) = 0;
    virtual void sync() = 0;
    virtual void put_in_place(std::string_view name) = 0;
  };

  virtual ~Folder() = default;

  virtual std::string path_of(std::string_view name) const = 0;
  virtual bool has(std::string_view name) const = 0;
  // Up to `size` bytes, and fewer only at the end of the file.
  virtual std::string read(std::string_view name, uint64_t offset, size_t size) const = 0;
  virtual std::unique_ptr<File> create() = 0;
  // Replaces a file in one step, and syncs it. This works on a full disk, unless the file has grown.
  virtual void replace(std::string_view name, std::string_view bytes) = 0;
  // Leaves the file with no bytes, or does nothing if there is none. Any thread may call this.
  virtual void empty(std::string_view name) = 0;

  // It changes whenever the machine may have lost bytes that were not synced. Empty if that cannot be told.
  virtual std::string boot_id() const = 0;
  virtual std::chrono::milliseconds unix_time() const = 0;
};

}  // namespace mcring::journal
