#pragma once

#include <cstdint>
#include <string_view>

namespace mcring::placement {

// The low 32 bits of Bob Jenkins's SpookyHash V2, with `seed` as both of its seeds.
uint32_t spooky32(std::string_view text, uint64_t seed);

}  // namespace mcring::placement
