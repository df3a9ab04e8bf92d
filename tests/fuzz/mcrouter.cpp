#include <algorithm>
#include <sstream>

#include "config/load.h"
#include "config/values.h"
#include "fuzz/targets.h"
#include "mcrouter/convert.h"

namespace mcring::fuzz {

// A first line that is a comment also holds the flags.
void mcrouter(std::string_view input) {
  std::vector<std::string> words;
  std::istringstream line(input.starts_with("//") ? std::string(input.substr(2, input.find('\n') - 2)) : "");
  for (std::string word; line >> word;) words.push_back(word);
  mcrouter::Flags flags;
  try {
    flags = mcrouter::read_flags(words);
  } catch (const config::BadValue& bad) {
    require(!bad.message.empty(), "a flag is refused only with a reason");
  }

  const mcrouter::Converted converted = mcrouter::convert(input, "f", flags);
  require(converted.yaml.has_value() == converted.report.errors().empty(),
          "a file is refused only with a reason");
  for (const auto& messages : {converted.report.errors(), converted.report.warnings()}) {
    for (const std::string& message : messages)
      require(std::ranges::none_of(message, [](unsigned char byte) { return byte < ' '; }),
              "a message is one line of text");
  }
  if (converted.yaml)
    require(config::load_text(*converted.yaml, "f").config.has_value(),
            "the native file loads, with its comments");
}

}  // namespace mcring::fuzz
