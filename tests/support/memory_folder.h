#pragma once

#include <functional>
#include <map>

#include "journal/folder.h"

namespace mcring::testing {

// A state folder in memory, on a disk that can fail.
class MemoryFolder final : public journal::Folder {
 public:
  enum class Disk { working, full, read_only };

  std::string path_of(std::string_view name) const override { return "state/" + std::string(name); }
  bool has(std::string_view name) const override { return files_.contains(name); }
  std::string read(std::string_view name, uint64_t offset, size_t size) const override;
  std::unique_ptr<File> create() override;
  void replace(std::string_view name, std::string_view bytes) override;
  void empty(std::string_view name) override;
  std::string boot_id() const override { return boot; }
  std::chrono::milliseconds unix_time() const override { return clock(); }

  // The file's bytes, for a test to read or damage. It is made if there is none.
  std::string& bytes_of(std::string_view name);
  void remove(std::string_view name) { files_.erase(std::string(name)); }
  // Changes the boot id. Of the bytes that were not synced, the first `kept` of each file survive.
  void lose_power(size_t kept = 0);

  Disk disk = Disk::working;
  bool takes_new_files = true;  // Without that, files that are open can still be written.
  std::string boot = "boot";
  std::function<std::chrono::milliseconds()> clock = [] { return std::chrono::seconds(1'800'000'000); };
  size_t writes = 0;
  size_t syncs = 0;

 private:
  struct Content {
    std::string bytes;
    size_t synced = 0;
  };
  class OpenFile;

  void begin_write(std::string_view name, bool needs_room);

  std::map<std::string, std::shared_ptr<Content>, std::less<>> files_;
};

}  // namespace mcring::testing
