#include "journal/journal.h"

#include <utility>

namespace mcring::journal {
namespace {

constexpr size_t kWriteAtOnce = size_t{256} << 10;

}  // namespace

void Journal::add(const Record& record, Urgency urgency) {
  const std::lock_guard lock(buffer_mutex_);
  write_record(buffer_, record);
  const uint64_t number = ++added_;
  if (urgency == Urgency::before_use) last_urgent_ = number;
}

void Journal::write() {
  const std::lock_guard lock(file_mutex_);
  std::unique_lock buffer_lock(buffer_mutex_);
  writing_.swap(buffer_);
  const uint64_t added = added_;
  buffer_lock.unlock();

  if (since_rewrite_began_) *since_rewrite_began_ += writing_;
  try {
    if (file_ && !writing_.empty()) {
      file_->append(writing_);
      size_ += writing_.size();
    }
  } catch (const FolderError& error) {
    close_file(error.what());
    on_broken_();
  }
  writing_.clear();
  if (writing_.capacity() > kWriteAtOnce) writing_.shrink_to_fit();
  written_ = added;
}

std::string Journal::trouble() const {
  const std::lock_guard lock(file_mutex_);
  return trouble_;
}

void Journal::rewrite(const std::function<void(const Add&)>& describe) {
  std::shared_ptr<Folder::File> file = folder_.create();
  // What was added before belongs to the old file alone.
  write();
  std::unique_lock lock(file_mutex_);
  since_rewrite_began_.emplace();
  lock.unlock();

  uint64_t size = 0;
  std::string bytes = file_header();
  const auto append = [&](std::string& some) {
    file->append(some);
    size += some.size();
    some.clear();
  };
  try {
    describe([&](const Record& record) {
      write_record(bytes, record);
      if (bytes.size() >= kWriteAtOnce) append(bytes);
    });
    append(bytes);
    lock.lock();
    append(*since_rewrite_began_);
    file->put_in_place(kJournalFile);
  } catch (const FolderError&) {
    if (!lock) lock.lock();
    since_rewrite_began_.reset();
    throw;
  }
  since_rewrite_began_.reset();
  file_.swap(file);  // Closing the old file frees its blocks, which takes too long to do under the lock.
  size_ = size;
  is_broken_ = is_void_ = false;
  trouble_.clear();
  lock.unlock();
}

void Journal::give_up(const std::string& why) {
  const std::lock_guard lock(file_mutex_);
  close_file(why);
}

void Journal::close_file(const std::string& why) {
  is_broken_ = true;
  trouble_ = why;
  file_.reset();
  size_ = 0;
}

void Journal::make_void() {
  try {
    folder_.empty(kJournalFile);
    is_void_ = true;
  } catch (const FolderError&) {
    is_void_ = false;
  }
}

void Journal::sync() {
  write();
  std::unique_lock lock(file_mutex_);
  const std::shared_ptr<Folder::File> file = file_;
  lock.unlock();
  if (file) file->sync();
}

}  // namespace mcring::journal
