#include "support/recording_client.h"

#include <fmt/format.h>

#include <stdexcept>
#include <utility>

#include "support/frames.h"

namespace mcring::testing {
namespace {

using Kind = Operation::Kind;
using Outcome = Operation::Outcome;

struct Write {
  Kind kind;
  std::string_view format;  // key, length, value, id
  std::string_view done;
  std::string_view declined;
};

// A delete that finds nothing is still a promise that the old value will not come back.
constexpr Write kWrites[] = {
    {Kind::store, "set {0} 0 0 {1}\r\n{2}\r\n", " STORED "},
    {Kind::store, "set {0} 0 1000 {1}\r\n{2}\r\n", " STORED "},
    {Kind::store, "set {0} 0 0 {1} noreply\r\n{2}\r\n"},
    {Kind::store, "add {0} 0 0 {1}\r\n{2}\r\n", " STORED ", " NOT_STORED "},
    {Kind::store, "replace {0} 0 0 {1}\r\n{2}\r\n", " STORED ", " NOT_STORED "},
    {Kind::store, "cas {0} 0 0 {1} 18446744073709551615\r\n{2}\r\n", " STORED ", " EXISTS NOT_FOUND "},
    {Kind::store, "ms {0} {1} O{3}\r\n{2}\r\n", " HD "},
    {Kind::store, "ms {0} {1} ME O{3}\r\n{2}\r\n", " HD ", " NS "},
    {Kind::append, "append {0} 0 0 {1}\r\n{2}\r\n", " STORED ", " NOT_STORED "},
    {Kind::append, "ms {0} {1} MA O{3}\r\n{2}\r\n", " HD ", " NS "},
    {Kind::remove, "delete {0}\r\n", " DELETED NOT_FOUND "},
    {Kind::remove, "md {0} O{3}\r\n", " HD NF "},
    {Kind::remove, "touch {0} -1\r\n", " TOUCHED ", " NOT_FOUND "},
};

bool is_among(std::string_view word, std::string_view words) {
  return words.find(fmt::format(" {} ", word)) != std::string_view::npos;
}

std::vector<std::string> split(std::string_view line) {
  std::vector<std::string> words(1);
  for (const char byte : line.substr(0, line.size() - 2)) {
    if (byte == ' ') {
      words.emplace_back();
    } else {
      words.back() += byte;
    }
  }
  return words;
}

[[noreturn]] void reject(std::string_view why, std::string_view bytes) {
  throw std::runtime_error(fmt::format("{}: {:?}", why, bytes.substr(0, 200)));
}

}  // namespace

Operation& RecordingClient::begin(Kind kind, int64_t now) {
  history_.push_back(
      {.kind = kind,
       .key = fmt::format("{}{}{}", habits_.key_prefix, pick(habits_.keys), habits_.key_suffix),
       .id = uint64_t{number_} * 1'000'000'000 + history_.size(),
       .client = number_,
       .start = now,
       .proxy = habits_.proxy});
  return history_.back();
}

std::string RecordingClient::next_pipeline(int64_t now) {
  std::string bytes;
  for (size_t count = 1 + pick(habits_.longest_pipeline); count > 0; --count) {
    if (habits_.binary) {
      bytes += next_frame(now);
    } else {
      bytes += habits_.only_reads || pick(2) == 0 ? next_read(now) : next_write(now);
    }
  }
  expected_.push_back({Shape::end_of_pipeline});
  return bytes + (habits_.binary ? Packet{op::noop}.bytes() : "mn\r\n");
}

void RecordingClient::give_up(int64_t now) {
  for (const Expected& command : std::exchange(expected_, {})) {
    for (size_t i = command.first; i < command.end; ++i) history_[i].end = std::max(history_[i].end, now);
  }
  unread_.clear();
}

std::string RecordingClient::next_read(int64_t now) {
  const size_t first = history_.size();
  if (pick(4) == 0) {
    const Operation& op = begin(Kind::read, now);
    expected_.push_back({Shape::meta, first, first + 1, "", " EN "});
    return fmt::format("mg {} v{} O{}\r\n", op.key, pick(4) == 0 ? " T1000" : "", op.id);
  }
  constexpr std::string_view kVerbs[] = {"get", "get", "get", "gets", "gat 1000"};
  std::string line(kVerbs[pick(std::size(kVerbs))]);
  for (size_t keys = pick(3) == 0 ? 1 + pick(6) : 1; keys > 0; --keys) {
    const std::string word = " " + begin(Kind::read, now).key;
    // With a key named twice, one hit could belong to either mention.
    if ((line + " ").find(word + " ") == std::string::npos) {
      line += word;
    } else {
      history_.pop_back();
    }
  }
  expected_.push_back({Shape::values, first, history_.size(), "", " END "});
  return line + "\r\n";
}

std::string RecordingClient::next_write(int64_t now) {
  const Write& write = kWrites[pick(std::size(kWrites))];
  Operation& op = begin(write.kind, now);
  op.is_add = write.format.starts_with("add") || write.format.find(" ME ") != std::string_view::npos;
  const std::string value = value_for(op);
  if (write.done.empty()) {
    op.outcome = Outcome::unknown;
  } else {
    expected_.push_back({write.format[0] == 'm' ? Shape::meta : Shape::line, history_.size() - 1,
                         history_.size(), write.done, write.declined});
  }
  return fmt::format(fmt::runtime(write.format), op.key, value.size(), value, op.id);
}

std::string RecordingClient::value_for(const Operation& op) {
  std::string value = mark_of(op.key, op.id);
  if (habits_.large_value > 0 && op.kind == Kind::store && pick(10) == 0)
    value.append(pick(habits_.large_value), '.');
  return value;
}

std::string RecordingClient::next_frame(int64_t now) {
  constexpr std::pair<uint8_t, Kind> kFrames[] = {{op::get, Kind::read},      {op::getk, Kind::read},
                                                  {op::getq, Kind::read},     {op::getkq, Kind::read},
                                                  {op::gat, Kind::read},      {op::set, Kind::store},
                                                  {op::add, Kind::store},     {op::replace, Kind::store},
                                                  {op::append, Kind::append}, {op::remove, Kind::remove}};
  const auto [opcode, kind] = kFrames[pick(std::size(kFrames))];
  Operation& begun = begin(kind, now);
  begun.is_add = opcode == op::add;
  Packet packet{.opcode = opcode, .key = begun.key, .opaque = static_cast<uint32_t>(history_.size())};
  if (opcode == op::gat || kind == Kind::store)
    packet.extras = network_order(1000, kind == Kind::store ? 8 : 4);
  if (kind == Kind::store || kind == Kind::append) packet.value = value_for(begun);
  expected_.push_back({opcode == op::getq || opcode == op::getkq ? Shape::quiet_frame : Shape::frame,
                       history_.size() - 1, history_.size()});
  return packet.bytes();
}

size_t RecordingClient::take_frame(std::string_view bytes, int64_t now) {
  std::string_view rest = bytes;
  std::optional<Packet> packet = take_packet(rest);
  if (!packet) return 0;
  while (expected_.front().shape == Shape::quiet_frame && expected_.front().end != packet->opaque)
    conclude(Outcome::declined, now);
  if (expected_.front().end != packet->opaque) reject("another command's reply", bytes);
  Outcome outcome = packet->status == 0 ? Outcome::done : Outcome::declined;
  if (packet->status >= 0x80) outcome = Outcome::failed;
  if (expected_.front().shape != Shape::end_of_pipeline) {
    Operation& asked = history_[expected_.front().first];
    if (!packet->key.empty() && packet->key != asked.key) reject("a key that was not asked for here", bytes);
    if (asked.kind == Kind::remove && outcome == Outcome::declined) outcome = Outcome::done;
    std::erase(asked.value = std::move(packet->value), '.');
  }
  conclude(outcome, now);
  return bytes.size() - rest.size();
}

void RecordingClient::receive(std::string_view bytes, int64_t now) {
  unread_ += bytes;
  std::string_view rest = unread_;
  while (const size_t used = rest.empty() ? 0 : take_reply(rest, now)) rest.remove_prefix(used);
  unread_.erase(0, unread_.size() - rest.size());
}

size_t RecordingClient::take_reply(std::string_view bytes, int64_t now) {
  if (expected_.empty()) reject("a surplus reply", bytes);
  if (habits_.binary) return take_frame(bytes, now);
  if (bytes.find("\r\n") == std::string_view::npos) return 0;
  const std::string_view line = bytes.substr(0, bytes.find("\r\n") + 2);
  const std::vector<std::string> words = split(line);
  Expected& expected = expected_.front();

  if (expected.shape == Shape::end_of_pipeline) {
    if (line != "MN\r\n") reject("a surplus reply", line);
    expected_.pop_front();
  } else if (words[0] == "SERVER_ERROR") {
    // A multiget's error does not say which keys it is for, so it counts for all that were not hits.
    for (size_t i = expected.begun; i < expected.first; ++i) {
      if (history_[i].outcome == Outcome::declined) history_[i].outcome = Outcome::failed;
    }
    conclude(Outcome::failed, now);
  } else if (expected.shape == Shape::meta &&
             words.back() != fmt::format("O{}", history_[expected.first].id)) {
    reject("another command's opaque", line);
  } else if (expected.shape == Shape::meta && words[0] == "VA") {
    const size_t used = take_value(bytes, line, std::stoul(words.at(1)), now);
    if (used > 0) expected_.pop_front();
    return used;
  } else if (expected.shape == Shape::values && words[0] == "VALUE") {
    for (; expected.first < expected.end && history_[expected.first].key != words.at(1); ++expected.first) {
      history_[expected.first].outcome = Outcome::declined;
      history_[expected.first].end = now;
    }
    if (expected.first == expected.end) reject("a key that was not asked for here", line);
    return take_value(bytes, line, std::stoul(words.at(3)), now);
  } else if (is_among(words[0], expected.done) || is_among(words[0], expected.declined)) {
    conclude(is_among(words[0], expected.done) ? Outcome::done : Outcome::declined, now);
  } else {
    reject("another command's reply", line);
  }
  return line.size();
}

size_t RecordingClient::take_value(std::string_view bytes, std::string_view line, size_t length,
                                   int64_t now) {
  if (bytes.size() < line.size() + length + 2) return 0;
  if (bytes.substr(line.size() + length, 2) != "\r\n") reject("a value of the wrong length", bytes);
  Operation& op = history_[expected_.front().first++];
  op.value = bytes.substr(line.size(), length);
  std::erase(op.value, '.');  // padding
  op.outcome = Outcome::done;
  op.end = now;
  return line.size() + length + 2;
}

void RecordingClient::conclude(Outcome outcome, int64_t now) {
  for (size_t i = expected_.front().first; i < expected_.front().end; ++i) {
    history_[i].outcome = outcome;
    history_[i].end = now;
  }
  expected_.pop_front();
}

}  // namespace mcring::testing
