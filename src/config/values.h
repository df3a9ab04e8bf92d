#pragma once

#include <span>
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
constexpr size_t kMiB = size_t{1} << 20;
constexpr size_t kGiB = size_t{1} << 30;

// The text of a scalar, without surrounding spaces.
std::string_view scalar(const Node& node);

uint32_t read_count(std::string_view text, uint32_t least, uint32_t most, std::string_view what = "");
// 0 for `word`.
uint32_t read_count_or(std::string_view word, std::string_view text, uint32_t most);
double read_decimal(std::string_view text, double least, double most, std::string_view what = "");
bool read_bool(std::string_view text);
Duration read_duration(std::string_view text, Duration least, Duration most);
size_t read_size(std::string_view text, size_t least, size_t most);
// A pool's or a server's name, which reaches logs and statistics.
std::string read_name(std::string_view text);
std::string read_path(const Node& node, std::string_view of_what);
std::string read_hash_tag(const Node& node);
// Text that goes into a hash, so its spaces count and it may be empty.
std::string read_exact_text(const Node& node);

std::string show_duration(Duration duration);
std::string show_size(size_t bytes);
// As a YAML scalar, in quotes where it needs them.
std::string show_text(std::string_view text);
// The first few, and how many more there are.
std::string some_of(std::span<const std::string> names, size_t most = 3);

}  // namespace mcring::config
