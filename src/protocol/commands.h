#pragma once

#include <cstdint>
#include <string_view>

#include "protocol/reply.h"

namespace mcring::protocol {

// In the order of kCommands, with `quit` last.
enum class Command : uint8_t {
  get,
  gets,
  set,
  mg,
  ms,
  remove,
  add,
  replace,
  append,
  prepend,
  cas,
  incr,
  decr,
  touch,
  gat,
  gats,
  md,
  ma,
  me,
  mn,
  flush_all,
  stats,
  version,
  verbosity,
  lru_crawler,
  quit,
};

// The shape of a command's line.
enum class Syntax : uint8_t { retrieval, storage, arithmetic, touch, remove, meta, keyless };

// What a request may do to its item.
enum class Effect : uint8_t {
  none,
  overwrite,  // the outcome does not depend on what was there
  modify,
};

template <typename... Codes>
constexpr uint32_t any_of(Codes... codes) {
  return ((1U << static_cast<unsigned>(codes)) | ...);
}

struct CommandSpec {
  std::string_view verb;
  Syntax syntax;
  Effect effect;     // meta flags can change it
  bool reads;        // It retrieves an item, so a failure may pass for a miss.
  bool has_block;    // a data block follows the line
  bool has_exptime;  // it sets the item's life
  // The replies that a server may give besides an error line, made with any_of(). Any other puts the
  // connection out of step. It is 0 for a command that the proxy answers itself.
  uint32_t replies;

  constexpr bool may_get(Code code) const { return (replies >> static_cast<unsigned>(code) & 1) != 0; }
};

// clang-format off
constexpr uint32_t kValues = any_of(Code::value, Code::end);
constexpr uint32_t kStored = any_of(Code::stored, Code::not_stored, Code::exists, Code::not_found);
constexpr uint32_t kCounted = any_of(Code::number, Code::not_found);
constexpr uint32_t kMeta = any_of(Code::hd, Code::ns, Code::ex, Code::nf);

constexpr CommandSpec kCommands[] = {
  // verb       syntax              effect             reads  block  exptime replies
  {"get",       Syntax::retrieval,  Effect::none,      true,  false, false,  kValues},
  {"gets",      Syntax::retrieval,  Effect::none,      true,  false, false,  kValues},
  {"set",       Syntax::storage,    Effect::overwrite, false, true,  true,   kStored},
  {"mg",        Syntax::meta,       Effect::none,      true,  false, false,  any_of(Code::va, Code::hd, Code::en)},
  {"ms",        Syntax::meta,       Effect::overwrite, false, true,  false,  kMeta},
  {"delete",    Syntax::remove,     Effect::overwrite, false, false, false,  any_of(Code::deleted, Code::not_found)},
  {"add",       Syntax::storage,    Effect::modify,    false, true,  true,   kStored},
  {"replace",   Syntax::storage,    Effect::modify,    false, true,  true,   kStored},
  {"append",    Syntax::storage,    Effect::modify,    false, true,  true,   kStored},
  {"prepend",   Syntax::storage,    Effect::modify,    false, true,  true,   kStored},
  {"cas",       Syntax::storage,    Effect::modify,    false, true,  true,   kStored},
  {"incr",      Syntax::arithmetic, Effect::modify,    false, false, false,  kCounted},
  {"decr",      Syntax::arithmetic, Effect::modify,    false, false, false,  kCounted},
  {"touch",     Syntax::touch,      Effect::modify,    false, false, true,   any_of(Code::touched, Code::not_found)},
  {"gat",       Syntax::retrieval,  Effect::modify,    true,  false, true,   kValues},
  {"gats",      Syntax::retrieval,  Effect::modify,    true,  false, true,   kValues},
  {"md",        Syntax::meta,       Effect::overwrite, false, false, false,  kMeta},
  {"ma",        Syntax::meta,       Effect::modify,    false, false, false,  kMeta | any_of(Code::va)},
  {"me",        Syntax::meta,       Effect::none,      true,  false, false,  any_of(Code::me, Code::en)},
  {"mn",        Syntax::keyless,    Effect::none,      false, false, false,  0},
  {"flush_all", Syntax::keyless,    Effect::none,      false, false, false,  any_of(Code::ok)},
  {"stats",     Syntax::keyless,    Effect::none,      false, false, false,  any_of(Code::stat, Code::end, Code::reset)},
  {"version",   Syntax::keyless,    Effect::none,      false, false, false,  any_of(Code::version)},
  {"verbosity", Syntax::keyless,    Effect::none,      false, false, false,  0},
  {"lru_crawler", Syntax::keyless,  Effect::none,      false, false, false,  0},
  {"quit",      Syntax::keyless,    Effect::none,      false, false, false,  0},
};
// clang-format on

static_assert(std::size(kCommands) == static_cast<size_t>(Command::quit) + 1 && std::size(kCommands) <= 32);

// A set of commands is one 32-bit word.
constexpr uint32_t bit_of(Command command) { return 1U << static_cast<unsigned>(command); }

// Other proxies and memcached's imitators may lack these, and some close the connection on meeting one.
constexpr uint32_t kOptionalCommands = bit_of(Command::touch) | bit_of(Command::gat) | bit_of(Command::gats) |
                                       bit_of(Command::mg) | bit_of(Command::ms) | bit_of(Command::md) |
                                       bit_of(Command::ma) | bit_of(Command::me) |
                                       bit_of(Command::flush_all) | bit_of(Command::stats);

// These would take over a shared connection or retune a server for everybody.
constexpr std::string_view kRefusedVerbs[] = {"watch",          "lru",      "slabs",        "shutdown",
                                              "cache_memlimit", "extstore", "refresh_certs"};

constexpr const CommandSpec& spec_of(Command command) { return kCommands[static_cast<size_t>(command)]; }

}  // namespace mcring::protocol
