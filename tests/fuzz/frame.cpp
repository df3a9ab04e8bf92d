#include "fuzz/targets.h"
#include "support/transcript.h"

namespace mcring::fuzz {

// The first byte says whether the client has to log in, and is then made the binary protocol's.
void frame(std::string_view input) {
  constexpr size_t kMaxValue = 64;
  if (input.empty()) return;
  const auto access = static_cast<protocol::Access>(static_cast<uint8_t>(input[0]) % 3);
  const std::string bytes = protocol::kRequestMagic + std::string(input.substr(1));
  const testing::Transcript whole = testing::transcribe(bytes, SIZE_MAX, kMaxValue, access);
  require(whole == testing::transcribe(bytes, 1 + input.size() % 29, kMaxValue, access),
          "how the input is cut makes no difference");
  require(access != protocol::Access::locked || whole.requests == 0, "nothing is forwarded before a login");

  const testing::Transcript again = testing::transcribe(whole.forwarded, SIZE_MAX, kMaxValue);
  require(again.answers.empty(), "nothing malformed is forwarded");
  require(again.requests == whole.requests && again.forwarded == whole.forwarded,
          "a server reads what was meant");
}

}  // namespace mcring::fuzz
