#pragma once

#include <stdexcept>
#include <string_view>

// Each takes any bytes, and throws or crashes if they show a bug. libFuzzer drives them in `./dev fuzz`, and
// the unit tests replay corpus/, where libFuzzer also saves what it finds.
namespace mcring::fuzz {

void request(std::string_view input);
void frame(std::string_view input);
void reply(std::string_view input);
void config(std::string_view input);
void mcrouter(std::string_view input);
void state(std::string_view input);
void view(std::string_view input);

inline void require(bool holds, const char* rule) {
  if (!holds) throw std::logic_error(rule);
}

}  // namespace mcring::fuzz
