#include "support/frames.h"

#include <fmt/format.h>

#include <ostream>

namespace mcring::testing {
namespace {

constexpr size_t kHeader = 24;

uint64_t number_in(std::string_view bytes) {
  uint64_t number = 0;
  for (const char byte : bytes) number = number << 8 | static_cast<uint8_t>(byte);
  return number;
}

}  // namespace

std::string network_order(uint64_t number, size_t bytes) {
  std::string text(bytes, '\0');
  for (; bytes > 0; number >>= 8) text[--bytes] = static_cast<char>(number);
  return text;
}

std::string Packet::bytes() const {
  return network_order(0x80, 1) + network_order(opcode, 1) + network_order(key.size(), 2) +
         network_order(extras.size(), 1) + network_order(0, 3) +
         network_order(extras.size() + key.size() + value.size(), 4) + network_order(opaque, 4) +
         network_order(cas, 8) + extras + key + value;
}

std::ostream& operator<<(std::ostream& out, const Packet& packet) {
  return out << fmt::format("opcode {:#x} status {:#x} key {:?} extras {:?} value {:?} cas {} opaque {}",
                            packet.opcode, packet.status, packet.key, packet.extras,
                            packet.value.substr(0, 100), packet.cas, packet.opaque);
}

std::optional<Packet> take_packet(std::string_view& bytes) {
  if (bytes.size() < kHeader || bytes.size() < kHeader + number_in(bytes.substr(8, 4))) return std::nullopt;
  if (bytes[0] != '\x81' || bytes[5] != 0)
    throw std::runtime_error(fmt::format("not a response: {:?}", bytes.substr(0, kHeader)));
  const auto field = [header = bytes](size_t at, size_t size) { return number_in(header.substr(at, size)); };
  const std::string body(bytes.substr(kHeader, field(8, 4)));
  bytes.remove_prefix(kHeader + body.size());
  return Packet{static_cast<uint8_t>(field(1, 1)),
                body.substr(field(4, 1), field(2, 2)),
                body.substr(0, field(4, 1)),
                body.substr(field(4, 1) + field(2, 2)),
                field(16, 8),
                static_cast<uint32_t>(field(12, 4)),
                static_cast<uint16_t>(field(6, 2))};
}

Packet read_packet(Wire& wire) {
  std::string bytes = wire.read(kHeader);
  bytes += wire.read(number_in(std::string_view(bytes).substr(8, 4)));
  std::string_view rest = bytes;
  return take_packet(rest).value_or(Packet());
}

Packet exchange(Wire& wire, const Packet& request) { return read_packet(wire.sends(request.bytes())); }

}  // namespace mcring::testing
