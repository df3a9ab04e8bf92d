#include "support/memory_folder.h"

namespace mcring::testing {

class MemoryFolder::OpenFile final : public File {
 public:
  explicit OpenFile(MemoryFolder& folder) : folder_(folder) {}

  void append(std::string_view bytes) override {
    // A disk that fills up takes part of a write.
    if (folder_.disk == Disk::full) content_->bytes += bytes.substr(0, bytes.size() / 2);
    folder_.begin_write(journal::kJournalFile, true);
    content_->bytes += bytes;
  }
  void sync() override {
    folder_.begin_write(journal::kJournalFile, false);
    content_->synced = content_->bytes.size();
    ++folder_.syncs;
  }
  void put_in_place(std::string_view name) override {
    folder_.begin_write(name, false);
    folder_.files_[std::string(name)] = content_;
  }

 private:
  MemoryFolder& folder_;
  const std::shared_ptr<Content> content_ = std::make_shared<Content>();
};

void MemoryFolder::begin_write(std::string_view name, bool needs_room) {
  if (disk == Disk::read_only)
    throw journal::FolderError("cannot write " + path_of(name) + ": Read-only file system");
  if (disk == Disk::full && needs_room)
    throw journal::FolderError("cannot write " + path_of(name) + ": No space left on device");
  ++writes;
}

std::string MemoryFolder::read(std::string_view name, uint64_t offset, size_t size) const {
  const std::string& bytes = files_.find(name)->second->bytes;
  return bytes.substr(std::min<size_t>(offset, bytes.size()), size);
}

std::unique_ptr<journal::Folder::File> MemoryFolder::create() {
  if (!takes_new_files) throw journal::FolderError("cannot make a file: Permission denied");
  begin_write(journal::kJournalFile, false);
  return std::make_unique<OpenFile>(*this);
}

void MemoryFolder::replace(std::string_view name, std::string_view bytes) {
  constexpr size_t kBlock = 4096;
  if (!takes_new_files) throw journal::FolderError("cannot make a file: Permission denied");
  begin_write(name, !has(name) || bytes.size() / kBlock > bytes_of(name).size() / kBlock);
  files_[std::string(name)] = std::make_shared<Content>(Content{std::string(bytes), bytes.size()});
  ++syncs;
}

void MemoryFolder::empty(std::string_view name) {
  if (!has(name)) return;
  begin_write(name, false);
  bytes_of(name).clear();
}

std::string& MemoryFolder::bytes_of(std::string_view name) {
  std::shared_ptr<Content>& content = files_[std::string(name)];
  if (!content) content = std::make_shared<Content>();
  return content->bytes;
}

void MemoryFolder::lose_power(size_t kept) {
  boot += '+';
  for (const auto& [name, content] : files_)
    content->bytes.resize(std::min(content->bytes.size(), content->synced + kept));
}

}  // namespace mcring::testing
