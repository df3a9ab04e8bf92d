#include "protocol/frame.h"

#include <array>

namespace mcring::protocol {
namespace {

using Key = OpcodeSpec::Key;

struct Row {
  uint8_t opcode;
  uint8_t quiet_opcode;  // 0 if it has none
  OpcodeSpec spec;
};

// clang-format off
constexpr Row kRows[] = {
  // opcodes    action                   extras key            value
  {0x00, 0x09, {Action::get,             0,     Key::required, false}},
  {0x0c, 0x0d, {Action::get,             0,     Key::required, false, false, /*returns_key=*/true}},
  {0x1d, 0x1e, {Action::gat,             4,     Key::required, false}},
  {0x23, 0x24, {Action::gat,             4,     Key::required, false, false, /*returns_key=*/true}},
  {0x1c, 0,    {Action::touch,           4,     Key::required, false}},
  {0x01, 0x11, {Action::set,             8,     Key::required, true}},
  {0x02, 0x12, {Action::add,             8,     Key::required, true}},
  {0x03, 0x13, {Action::replace,         8,     Key::required, true}},
  {0x0e, 0x19, {Action::append,          0,     Key::required, true}},
  {0x0f, 0x1a, {Action::prepend,         0,     Key::required, true}},
  {0x04, 0x14, {Action::remove,          0,     Key::required, false}},
  {0x05, 0x15, {Action::incr,            20,    Key::required, false}},
  {0x06, 0x16, {Action::decr,            20,    Key::required, false}},
  {0x07, 0x17, {Action::quit,            0,     Key::none,     false}},
  {0x08, 0x18, {Action::flush,           4,     Key::none,     false}},
  {0x0a, 0,    {Action::noop,            0,     Key::none,     false}},
  {0x0b, 0,    {Action::version,         0,     Key::none,     false}},
  {0x10, 0,    {Action::stat,            0,     Key::optional, false}},
  {0x20, 0,    {Action::list_mechanisms, 0,     Key::none,     false}},
  {0x21, 0,    {Action::log_in,          0,     Key::required, true}},
  {0x22, 0,    {Action::log_in,          0,     Key::required, true}},
};
// clang-format on

constexpr std::array<OpcodeSpec, 256> kByOpcode = [] {
  std::array<OpcodeSpec, 256> specs{};
  for (const Row& row : kRows) {
    specs[row.opcode] = row.spec;
    if (row.quiet_opcode != 0) (specs[row.quiet_opcode] = row.spec).quiet = true;
  }
  return specs;
}();

}  // namespace

OpcodeSpec spec_of_opcode(uint8_t opcode) { return kByOpcode[opcode]; }

}  // namespace mcring::protocol
