#include "workload.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace mcring::bench {

Workload::Workload(const Shape& shape)
    : shape_(shape),
      set_tail_(fmt::format(" 0 0 {}\r\n", shape.value_size)),
      value_tail_(fmt::format(" 0 {}\r\n", shape.value_size)),
      meta_header_(fmt::format("VA {} f0\r\n", shape.value_size)) {
  double total = 0;
  for (size_t key = 0; key < shape.keys; ++key) {
    names_ += fmt::format("application:key:{:016x}", random_());
    if (shape.zipf > 0) popularity_.push_back(total += std::pow(static_cast<double>(key + 1), -shape.zipf));
  }
  while (noise_.size() < shape.keys + shape.value_size) noise_ += static_cast<char>(random_());
  random_.seed(shape.seed);
}

size_t Workload::pick_key() {
  if (popularity_.empty()) return random_() % shape_.keys;
  const double point = std::uniform_real_distribution(0.0, popularity_.back())(random_);
  return static_cast<size_t>(std::ranges::lower_bound(popularity_, point) - popularity_.begin());
}

void Workload::add_set(size_t key, std::string& out, std::deque<Expected>& expected,
                       Clock::time_point now) const {
  out.append("set ").append(name(key)).append(set_tail_).append(value(key)).append("\r\n");
  expected.push_back({"STORED\r\n", now});
}

void Workload::add_request(std::string& out, std::deque<Expected>& expected, Clock::time_point now) {
  if (std::uniform_real_distribution()(random_) < shape_.set_share)
    return add_set(pick_key(), out, expected, now);
  if (shape_.meta) {
    const size_t key = pick_key();
    out.append("mg ").append(name(key)).append(" v f\r\n");
    for (const Expected& piece : {Expected{meta_header_}, {value(key)}, {"\r\n", now}})
      expected.push_back(piece);
    return;
  }
  out += "get";
  for (size_t i = 0; i < shape_.keys_per_get; ++i) {
    const size_t key = pick_key();
    out.append(" ").append(name(key));
    for (const std::string_view piece :
         {{"VALUE "}, name(key), std::string_view(value_tail_), value(key), {"\r\n"}}) {
      expected.push_back({piece});
    }
  }
  out += "\r\n";
  expected.push_back({"END\r\n", now});
}

}  // namespace mcring::bench
