#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "support/wire.h"

// The binary protocol as a client writes and reads it.
namespace mcring::testing {

namespace op {
enum : uint8_t {
  get,
  set,
  add,
  replace,
  remove,
  incr,
  decr,
  quit,
  flush,
  getq,
  noop,
  version,
  getk,
  getkq,
  append,
  prepend,
  stat,
  setq,
  addq,
  replaceq,
  removeq,
  incrq,
  decrq,
  quitq,
  flushq,
  appendq,
  prependq,
  touch = 0x1c,
  gat,
  gatq,
  list_mechanisms = 0x20,
  log_in,
  gatk = 0x23,
  gatkq,
};
}

// A request or a response.
struct Packet {
  uint8_t opcode = 0;
  std::string key;
  std::string extras;
  std::string value;
  uint64_t cas = 0;
  uint32_t opaque = 0;
  uint16_t status = 0;

  std::string bytes() const;
  bool operator==(const Packet&) const = default;
};
std::ostream& operator<<(std::ostream& out, const Packet& packet);

std::string network_order(uint64_t number, size_t bytes);
// Takes a whole response off the front, if there is one.
std::optional<Packet> take_packet(std::string_view& bytes);
Packet read_packet(Wire& wire);
Packet exchange(Wire& wire, const Packet& request);

inline Packet store(const std::string& key, const std::string& value) {
  return {op::set, key, network_order(0, 8), value};
}

}  // namespace mcring::testing
