#include <gtest/gtest.h>

#include "fuzz/targets.h"
#include "support/process.h"

namespace mcring::fuzz {
namespace {

void replay(const std::string& folder, void (*target)(std::string_view)) {
  size_t files = 0;
  for (const auto& entry :
       std::filesystem::directory_iterator(MCRING_SOURCE "/tests/fuzz/corpus/" + folder)) {
    EXPECT_NO_THROW(target(testing::read_file(entry))) << entry.path();
    ++files;
  }
  EXPECT_GT(files, 20);
}

TEST(Corpus, Requests) { replay("request", request); }
TEST(Corpus, Frames) { replay("frame", frame); }
TEST(Corpus, Replies) { replay("reply", reply); }
TEST(Corpus, Configs) { replay("config", config); }
TEST(Corpus, McrouterFiles) { replay("mcrouter", mcrouter); }
TEST(Corpus, StateFiles) { replay("state", state); }
TEST(Corpus, EtcdRecords) { replay("view", view); }

}  // namespace
}  // namespace mcring::fuzz
