#pragma once

#include <string>
#include <string_view>

#include "config/config.h"
#include "config/yaml.h"

// Single values, read from text and written back. Each reader throws BadValue.
namespace mcring::config {

struct BadValue {
  std::string message;  // the cause and the fix
};

constexpr uint32_t kMaxWeight = 1'000'000'000;
constexpr size_t kLongestText = 4096;

// The text of a scalar, without surrounding spaces.
std::string_view scalar(const Node& node);

uint32_t read_count(std::string_view text, uint32_t least, uint32_t most, std::string_view what = "");
double read_decimal(std::string_view text, double least, double most, std::string_view what = "");
bool read_bool(std::string_view text);
Duration read_duration(std::string_view text, Duration least, Duration most);
size_t read_size(std::string_view text, size_t least, size_t most);
// A pool's or a server's name, which reaches logs and statistics.
std::string read_name(std::string_view text);
std::string read_hash_tag(const Node& node);
// Text that goes into a hash, so its spaces count and it may be empty.
std::string read_exact_text(const Node& node);

std::string show_duration(Duration duration);
std::string show_size(size_t bytes);
// As a YAML scalar, in quotes where it needs them.
std::string show_text(std::string_view text);

}  // namespace mcring::config
