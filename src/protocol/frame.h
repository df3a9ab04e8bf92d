#pragma once

#include <cstdint>
#include <string_view>

// The binary protocol's vocabulary.
namespace mcring::protocol {

constexpr size_t kHeaderSize = 24;
constexpr char kRequestMagic = '\x80';
constexpr char kResponseMagic = '\x81';

// What a response repeats of its request.
struct Echo {
  uint8_t opcode = 0;
  uint32_t opaque = 0;
};

// What an opcode asks for, whether or not it is quiet or wants the key back.
enum class Action : uint8_t {
  unknown,
  get,
  gat,
  touch,
  set,
  add,
  replace,
  append,
  prepend,
  remove,
  incr,
  decr,
  quit,
  flush,
  noop,
  version,
  stat,
  list_mechanisms,
  log_in,
};

struct OpcodeSpec {
  enum class Key : uint8_t { none, required, optional };

  Action action = Action::unknown;
  uint8_t extras = 0;  // the length of the extras
  Key key = Key::none;
  bool has_value = false;
  // A quiet read says nothing of a miss, and any other quiet opcode nothing of a success.
  bool quiet = false;
  bool returns_key = false;
};

OpcodeSpec spec_of_opcode(uint8_t opcode);

template <typename Number>
constexpr Number big_endian(std::string_view bytes, size_t at) {
  Number number = 0;
  for (size_t i = 0; i < sizeof(Number); ++i)
    number = static_cast<Number>(number << 8 | static_cast<uint8_t>(bytes[at + i]));
  return number;
}

}  // namespace mcring::protocol
