// What was written against an earlier release keeps working. The lists are in tests/compatibility.
#include <fmt/ranges.h>

#include <set>

#include "integration/fixture.h"

namespace mcring::testing {
namespace {

std::set<std::string> distinct_lines_of(const std::string& text) {
  std::set<std::string> lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) lines.insert(line);
  return lines;
}

TEST(Compatibility, EveryFlagKeyMetricStatisticAndFieldOfTheFirstReleaseRemains) {
  const Memcached kept;
  const Memcached removed;
  const std::string folder = MCRING_SOURCE "/tests/compatibility/";
  Process survey({MCRING_DEBIAN_PYTHON, folder + "interface.py", MCRING_BINARY, free_address().text(),
                  free_address().text(), free_address().text(), kept.address().text(),
                  removed.address().text()});
  // It starts the program some thirty times.
  ASSERT_EQ(survey.wait(10 * kPatience), 0) << survey.errors();

  std::set<std::string> missing = distinct_lines_of(read_file(folder + "0.1.0.txt"));
  ASSERT_GT(missing.size(), 1000);
  for (const std::string& line : distinct_lines_of(survey.output())) missing.erase(line);
  // Plain `stats` passes on the servers' own names, which differ between their releases.
  const auto of_server = kept.connect().stats();
  std::erase_if(missing, [&of_server](const std::string& line) {
    return line.starts_with("stats ") && !of_server.contains(line.substr(line.find(' ') + 1));
  });
  EXPECT_EQ(fmt::to_string(fmt::join(missing, "\n")), "");
}

// `convert` leaves out what is at its default, so a default that has changed shows too.
TEST(Compatibility, AFileWithEveryKeyOfTheFirstReleaseMeansWhatItDid) {
  const Finished converted =
      run({MCRING_BINARY, "convert", "-c", MCRING_SOURCE "/tests/compatibility/0.1.0.yaml"});
  EXPECT_EQ(converted.output, read_file(MCRING_SOURCE "/tests/compatibility/0.1.0-converted.yaml"))
      << converted.errors;
}

}  // namespace
}  // namespace mcring::testing
