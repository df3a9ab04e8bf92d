#pragma once

#include <mutex>

#include "journal/records.h"
#include "journal/wall_clock.h"

namespace mcring::journal {

// The file that every change of a ledger is added to. All threads gather records in one buffer, and whoever
// is about to act on one writes out the lot. Only sync() waits for the disk itself.
// Thread-safe.
class Journal {
 public:
  enum class Urgency {
    before_use,  // Nothing that depends on the record may leave the process before it is written.
    soon,        // Losing the record can only cause a miss.
  };

  // `on_broken` runs, on any thread, when a write fails.
  Journal(Folder& folder, std::function<void()> on_broken)
      : folder_(folder), on_broken_(std::move(on_broken)) {}

  void add(const Record& record, Urgency urgency = Urgency::before_use);
  // Writes the buffer if it has an urgent record. False if the journal is broken, and so lacks some.
  bool commit() {
    if (written_ < last_urgent_) write();
    return !is_broken_;
  }
  bool has_unwritten() const { return written_ < added_; }
  void write();

  // A broken journal is void once its file has been emptied. Until then the next start may believe
  // the file, and not know what it lacks.
  bool is_broken() const { return is_broken_; }
  bool is_void() const { return is_void_; }
  // Why it is broken.
  std::string trouble() const;
  uint64_t size() const { return size_; }

  // The rest are for one thread.

  // Begins a new file, with the records that `describe` adds to it. Other threads go on meanwhile, and their
  // records follow those, so each record must stand alone. If this throws, the old file stays in use.
  using Add = std::function<void(const Record&)>;
  void rewrite(const std::function<void(const Add&)>& describe);
  // Stops using the file.
  void give_up(const std::string& why);
  // Empties a broken journal's file if it can. Something else must have taken its place by then. `on_broken`
  // may call it too.
  void make_void();
  void sync();

  WallClock clock;

 private:
  void close_file(const std::string& why);

  Folder& folder_;
  const std::function<void()> on_broken_;
  std::atomic<uint64_t> added_ = 0;  // These three count records.
  std::atomic<uint64_t> last_urgent_ = 0;
  std::atomic<uint64_t> written_ = 0;
  std::atomic<uint64_t> size_ = 0;
  std::atomic<bool> is_broken_ = true;
  std::atomic<bool> is_void_ = false;

  std::mutex buffer_mutex_;
  std::string buffer_;

  mutable std::mutex file_mutex_;  // It guards the rest, and is taken before buffer_mutex_.
  std::shared_ptr<Folder::File> file_;
  std::string writing_;
  std::optional<std::string> since_rewrite_began_;
  std::string trouble_;
};

}  // namespace mcring::journal
