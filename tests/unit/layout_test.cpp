// Keeps the folders of src/ as docs/architecture.md describes them.
#include <gmock/gmock.h>

#include <map>
#include <regex>
#include <set>

#include "support/process.h"

namespace mcring::testing {
namespace {

namespace fs = std::filesystem;
using Graph = std::map<std::string, std::set<std::string>>;

const fs::path kRoot = MCRING_SOURCE;

// The first group of each match.
std::vector<std::string> find_all(const std::string& text, const std::regex& pattern) {
  return {std::sregex_token_iterator(text.begin(), text.end(), pattern, 1), {}};
}

// A header and its source file are one unit, named as "folder/stem".
std::string unit_of(const fs::path& file) { return (file.parent_path().filename() / file.stem()).string(); }
std::string folder_of(const std::string& unit) { return unit.substr(0, unit.find('/')); }

std::vector<fs::path> sources_in(const fs::path& folder) {
  std::vector<fs::path> files;
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder)) {
    const fs::path& file = entry.path();
    if (file.extension() == ".h" || file.extension() == ".cpp") files.push_back(file);
  }
  return files;
}

Graph includes() {
  const std::regex include(R"re(#include "(\w+/\w+)\.h")re");
  Graph graph;
  for (const fs::path& file : sources_in(kRoot / "src")) {
    std::set<std::string>& used = graph[unit_of(file)];
    for (const std::string& unit : find_all(read_file(file), include)) used.insert(unit);
    used.erase(unit_of(file));
  }
  return graph;
}

// Takes away units that include no other until none is left, and returns those that a cycle keeps.
Graph in_cycles(Graph graph) {
  const auto is_leaf = [&graph](const auto& entry) {
    return std::ranges::none_of(entry.second,
                                [&graph](const std::string& unit) { return graph.contains(unit); });
  };
  while (std::erase_if(graph, is_leaf) > 0) {
  }
  return graph;
}

std::vector<std::string> documented_folders() {
  return find_all(read_file(kRoot / "docs/architecture.md"), std::regex(R"(\n\| `(\w+)/` \|)"));
}

TEST(SourceLayout, NoUnitsIncludeEachOtherInACycle) {
  ASSERT_EQ(in_cycles({{"a", {"b"}}, {"b", {"a", "c"}}, {"c", {}}}).size(), 2);
  ASSERT_GT(includes().at("daemon/proxy").size(), 3);
  EXPECT_THAT(in_cycles(includes()), ::testing::IsEmpty());
}

TEST(SourceLayout, AFolderUsesOnlyThoseThatTheManualListsBeforeIt) {
  const std::vector<std::string> order = documented_folders();
  for (const auto& [unit, used] : includes()) {
    const auto own = std::ranges::find(order, folder_of(unit));
    ASSERT_NE(own, order.end()) << "docs/architecture.md has no rule for " << unit;
    for (const std::string& other : used)
      EXPECT_LE(std::ranges::find(order, folder_of(other)), own) << unit << " includes " << other;
  }
  std::vector<std::string> libraries =
      find_all(read_file(kRoot / "src/CMakeLists.txt"), std::regex(R"(\nmcring_library\((\w+))"));
  libraries.emplace_back("cli");
  EXPECT_EQ(libraries, order);
}

TEST(SourceLayout, NoFolderHoldsOverAFifthOfTheSource) {
  std::map<std::string, size_t> bytes;
  size_t total = 0;
  for (const fs::path& file : sources_in(kRoot / "src")) {
    bytes[folder_of(unit_of(file))] += fs::file_size(file);
    total += fs::file_size(file);
  }
  for (const auto& [folder, size] : bytes) EXPECT_LE(size, total / 5) << folder;
}

TEST(SourceLayout, UnitTestsMirrorTheFolders) {
  for (const fs::path& file : sources_in(kRoot / "tests/unit")) {
    const std::string folder = file.parent_path().filename();
    EXPECT_TRUE(folder == "unit" || fs::is_directory(kRoot / "src" / folder)) << file;
  }
}

}  // namespace
}  // namespace mcring::testing
