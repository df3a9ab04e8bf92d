#include "fuzz/targets.h"
#include "support/transcript.h"

namespace mcring::fuzz {

void request(std::string_view input) {
  constexpr size_t kMaxValue = 64;
  const testing::Transcript whole = testing::transcribe(input, SIZE_MAX, kMaxValue);
  require(whole == testing::transcribe(input, 1 + input.size() % 7, kMaxValue),
          "how the input is cut makes no difference");

  const testing::Transcript again = testing::transcribe(whole.forwarded, SIZE_MAX, kMaxValue);
  require(again.answers.empty(), "nothing malformed is forwarded");
  require(again.requests == whole.requests && again.forwarded == whole.forwarded,
          "a server reads what was meant");
}

}  // namespace mcring::fuzz
