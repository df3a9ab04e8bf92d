#pragma once

#include <span>
#include <string_view>

#include "placement/spec.h"

// mcrouter's consistent hash, which like jump chooses a position in a list.
namespace mcring::placement {

// `hash` is murmur64a() of the text.
uint32_t ch3(uint64_t hash, uint32_t servers);

// Tries up to 32 variants of the text, until the server that one leads to accepts it.
uint32_t weighted_ch3(std::string_view text, std::span<const Member> members);

// A server accepts a text whose acceptance_draw() is below the limit for its chance.
uint32_t acceptance_draw(std::string_view text);
constexpr uint32_t acceptance_limit(double chance) { return static_cast<uint32_t>(chance * UINT32_MAX); }

}  // namespace mcring::placement
