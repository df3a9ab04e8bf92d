#include "journal/records.h"

#include <gmock/gmock.h>

#include "support/memory_folder.h"

namespace mcring::journal {
namespace {

using End = Reading::End;

class Records : public ::testing::Test {
 protected:
  Records() {
    const Record all[] = {Begin{7, 8, "boot"},
                          ServerStatus{.server = 3, .is_held = true, .flush_owed = 9},
                          Key{3, 4, true, false, "k"},
                          Repaired{3, "k"},
                          Pools{"[]"},
                          Stop()};
    for (const Record& record : all) {
      write_record(file_, record);
      ends_.push_back(file_.size());
    }
  }

  // Writes again whatever it reads.
  std::pair<End, std::string> read(const std::string& bytes) {
    folder_.bytes_of(kJournalFile) = bytes;
    std::string again = file_header();
    const Reading reading =
        read_records(folder_, kJournalFile, [&again](const Record& it) { write_record(again, it); });
    return {reading.end, again};
  }
  // The whole records among the first `size` bytes.
  std::string whole_part(size_t size) const {
    return file_.substr(0, *std::prev(std::ranges::upper_bound(ends_, size)));
  }

  testing::MemoryFolder folder_;
  std::string file_ = file_header();
  std::vector<size_t> ends_{file_.size()};
};

TEST_F(Records, HaveTheBytesThatTheManualGives) {
  using namespace std::string_literals;
  EXPECT_EQ(file_header(1), "MCRSTATE\1\0\0\0\x16\x85\x7e\x83"s);
  EXPECT_EQ(file_header(), "MCRSTATE\2\0\0\0\xf0\xf7\xbf\xd1"s);
  std::string key;
  write_record(key, Key{3, 4, true, false, "k"});
  EXPECT_EQ(key, "\x0b\0\0\0\xc5\xfd\x5f\x73\x1b\x1c\x2b\xc6"s + "\4\3\0\0\0\4\0\0\0\1k"s);
}

TEST_F(Records, AFileThatIsCutAnywhereGivesItsWholeRecords) {
  for (size_t size = ends_[0]; size <= file_.size(); ++size) {
    const End end = std::ranges::count(ends_, size) > 0 ? End::whole : End::torn;
    EXPECT_EQ(read(file_.substr(0, size)), std::pair(end, whole_part(size))) << size;
  }
}

TEST_F(Records, NoFlippedBitPassesForATornTailOrANewerVersion) {
  for (size_t bit = 0; bit < 8 * file_.size(); ++bit) {
    std::string damaged = file_;
    damaged[bit / 8] ^= static_cast<char>(1 << bit % 8);
    EXPECT_EQ(read(damaged), std::pair(End::damaged, whole_part(std::max(bit / 8, ends_[0])))) << bit;
  }
}

TEST_F(Records, ANewerVersionIsNotRead) {
  EXPECT_EQ(read(file_header(kVersion + 1) + file_.substr(ends_[0])),
            std::pair(End::newer_version, file_header()));
}

TEST_F(Records, ARecordMayBeLongerThanOneRead) {
  write_record(file_, Pools{std::string(3'000'000, ' ')});
  write_record(file_, Stop());
  EXPECT_TRUE(read(file_) == std::pair(End::whole, file_));
}

}  // namespace
}  // namespace mcring::journal
