// Keeps the manual and the example in step with the tables that the program goes by.
#include <gmock/gmock.h>

#include <regex>

#include "config/describe.h"
#include "config/keys.h"
#include "config/load.h"
#include "support/process.h"
#include "telemetry/metrics.h"

namespace mcring {
namespace {

using ::testing::HasSubstr;

std::string source_file(const std::string& name) { return testing::read_file(MCRING_SOURCE "/" + name); }

template <typename Owner>
void expect_documented(const config::KeyTable<Owner>& table) {
  const std::string manual = source_file("docs/configuration.md");
  const std::string example = source_file("proxy.yaml.example");
  for (const config::Key<Owner>& key : table) {
    const std::string fallback = key.show && key.name != "listen" ? key.show(Owner()) : "";
    EXPECT_THAT(manual, HasSubstr(fmt::format("| `{}` | {}", key.name,
                                              fallback.empty() ? "" : "`" + fallback + "`")));
    EXPECT_THAT(example, HasSubstr(fmt::format("{}:{}", key.name.substr(key.name.rfind('.') + 1),
                                               fallback.empty() ? "" : " " + fallback)));
  }
}

TEST(Docs, HaveEveryKeyWithItsDefault) {
  expect_documented(config::top_keys());
  expect_documented(config::pool_keys());
}

TEST(Docs, TheExampleLoadsWithEveryKeyUncommented) {
  const std::string all = std::regex_replace(source_file("proxy.yaml.example"),
                                             std::regex("# (?!discover)( *[a-z_]+:\\s|- )"), "$1");
  EXPECT_THAT(config::load_text(all, "example").report.errors(), ::testing::IsEmpty());
}

TEST(Docs, EveryRecipeAndReadyFileLoads) {
  std::vector<std::string> files;
  for (const auto& entry : std::filesystem::directory_iterator(MCRING_SOURCE "/config"))
    files.push_back(testing::read_file(entry));
  const std::string manual = source_file("docs/pools.md");
  const std::regex block("```yaml\n([^`]*)```");
  files.insert(files.end(), std::sregex_token_iterator(manual.begin(), manual.end(), block, 1), {});
  ASSERT_GT(files.size(), 20);
  for (const std::string& text : files)
    EXPECT_THAT(config::load_text(text, "file").report.errors(), ::testing::IsEmpty()) << text;
}

// The first cell of each row of the table that follows `heading`.
std::string names_in_table(const std::string& page, const std::string& heading) {
  const size_t start = page.find("\n|", page.find(heading));
  const std::string table = page.substr(start, page.find("\n\n", start) - start);
  return std::regex_replace(table, std::regex(R"((\n\|[^|]*)\|.*)"), "$1");
}

TEST(Docs, HaveEveryCounterInItsOwnTable) {
  const std::string manual = source_file("docs/statistics.md");
  const std::string of_pool = names_in_table(manual, "## `stats proxy`");
  const std::string of_server = names_in_table(manual, "Each server has these");
  ASSERT_THAT(of_pool, ::testing::Not(HasSubstr("`max_memory`"))) << "that name is only in a row's meaning";
  for (const auto& metric : telemetry::kPoolMetrics)
    EXPECT_THAT(of_pool, HasSubstr(fmt::format("`{}`", metric.name)));
  for (const auto& metric : telemetry::kServerMetrics)
    EXPECT_THAT(of_server, HasSubstr(fmt::format("`{}`", metric.name)));
}

TEST(Docs, HaveEveryPlacementAndHash) {
  const std::string manual = source_file("docs/placement.md");
  for (const auto& dialect : placement::dialects())
    EXPECT_THAT(manual, HasSubstr(fmt::format("`{}`", dialect.name)));
  for (const auto& hash : placement::key_hashes())
    EXPECT_THAT(manual, HasSubstr(fmt::format("`{}`", hash.name)));
}

}  // namespace
}  // namespace mcring
