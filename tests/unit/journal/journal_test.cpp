#include "journal/journal.h"

#include <gmock/gmock.h>

#include "support/memory_folder.h"

namespace mcring::journal {
namespace {

using ::testing::ElementsAre;
using Disk = testing::MemoryFolder::Disk;

class JournalFile : public ::testing::Test {
 protected:
  JournalFile() {
    journal_.rewrite([](const Journal::Add& add) { add(key("first")); });
  }

  static Record key(std::string_view name) { return Key{.server = 1, .key = name}; }
  std::vector<std::string> keys_on_disk() const {
    std::vector<std::string> keys;
    read_records(folder_, kJournalFile,
                 [&keys](const Record& it) { keys.emplace_back(std::get<Key>(it).key); });
    return keys;
  }

  testing::MemoryFolder folder_;
  int breaks_ = 0;
  Journal journal_{folder_, [this] { ++breaks_; }};
};

TEST_F(JournalFile, IsWrittenOnceForAllThatIsUrgentAndNeverSynced) {
  const size_t writes = folder_.writes;
  journal_.add(key("lazy"), Journal::Urgency::soon);
  EXPECT_TRUE(journal_.commit());
  EXPECT_THAT(keys_on_disk(), ElementsAre("first"));
  journal_.add(key("a"));
  journal_.add(key("b"));
  EXPECT_TRUE(journal_.commit());
  EXPECT_TRUE(journal_.commit());
  EXPECT_THAT(keys_on_disk(), ElementsAre("first", "lazy", "a", "b"));
  EXPECT_EQ(folder_.writes, writes + 1);
  EXPECT_EQ(folder_.syncs, 0);
}

TEST_F(JournalFile, WhatIsAddedDuringARewriteIsInBothFiles) {
  journal_.add(key("before"));
  journal_.rewrite([this](const Journal::Add& add) {
    journal_.add(key("during"));
    journal_.commit();
    EXPECT_THAT(keys_on_disk(), ElementsAre("first", "before", "during"));
    journal_.add(key("unwritten"));
    add(key("described"));
  });
  journal_.commit();
  EXPECT_THAT(keys_on_disk(), ElementsAre("described", "during", "unwritten"));
}

TEST_F(JournalFile, ARewriteThatFailsLeavesTheOldFileInUse) {
  EXPECT_THROW(journal_.rewrite([this](const Journal::Add&) { folder_.disk = Disk::full; }), FolderError);
  folder_.disk = Disk::working;
  journal_.add(key("next"));
  EXPECT_TRUE(journal_.commit());
  EXPECT_THAT(keys_on_disk(), ElementsAre("first", "next"));
}

TEST_F(JournalFile, AFileThatLacksARecordIsEmptiedWhenAskedIfItCanBe) {
  for (const Disk disk : {Disk::full, Disk::read_only}) {
    folder_.disk = disk;
    journal_.add(key("lost"));
    EXPECT_FALSE(journal_.commit());
    EXPECT_FALSE(journal_.is_void() || folder_.bytes_of(kJournalFile).empty());
    journal_.make_void();
    EXPECT_EQ(journal_.is_void(), disk == Disk::full);
    EXPECT_EQ(folder_.bytes_of(kJournalFile).empty(), disk == Disk::full);
    folder_.disk = Disk::working;
    journal_.rewrite([](const Journal::Add&) {});
    EXPECT_TRUE(journal_.commit());
  }
  EXPECT_EQ(breaks_, 2);
}

}  // namespace
}  // namespace mcring::journal
