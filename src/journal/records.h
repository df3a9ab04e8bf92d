#pragma once

#include <functional>
#include <variant>

#include "journal/folder.h"

// The records that the folder's files are made of. Users keep these files across upgrades, so a change here
// needs a new version, a reader for each older one, and a fixture in tests/data/state.
namespace mcring::journal {

constexpr uint32_t kVersion = 2;

// Names a server within one file.
using ServerId = uint32_t;
constexpr ServerId kNoServer = 0;

struct Begin {
  uint64_t generation = 0;    // rises each time that the journal is written afresh
  uint64_t journal_size = 0;  // In the summary, the journal of that generation is at least this long.
  std::string_view boot_id;
};

// Every pool's rings, windows and fences. It replaces any earlier one.
struct Pools {
  std::string_view json;
};

// It replaces any earlier one for the server.
struct ServerStatus {
  ServerId server = kNoServer;
  bool is_ejected = false;
  bool is_held = false;
  bool has_overflowed = false;
  bool missed_flush_when_removed = false;
  bool has_orphans = false;
  bool has_keys = false;   // Only the summary sets this, in place of listing them.
  int64_t flush_owed = 0;  // when it was to take effect, in Unix milliseconds; 0 if none is owed

  // Whether the server may have missed a change.
  bool is_behind() const { return is_ejected || has_keys; }
  bool operator==(const ServerStatus&) const = default;
};

// A key is in a server's ledger. It replaces any earlier one for the key.
struct Key {
  ServerId server = kNoServer;
  ServerId stand_in = kNoServer;
  bool is_trusted = false;
  bool is_in_doubt = false;
  std::string_view key;
};

// A key has left a server's ledger.
struct Repaired {
  ServerId server = kNoServer;
  std::string_view key;
};

// The proxy stopped in good order, and synced the file.
struct Stop {};

// The index of each, plus one, is its type in a file.
using Record = std::variant<Begin, Pools, ServerStatus, Key, Repaired, Stop>;

std::string file_header(uint32_t version = kVersion);
void write_record(std::string& out, const Record& record);

struct Reading {
  enum class End {
    whole,
    torn,  // The file ends inside a record.
    damaged,
    newer_version,
  };
  End end = End::whole;
  uint64_t good_bytes = 0;
  uint32_t version = 0;
};
// Visits the records up to the first that is not whole and right. Their text lasts only for the visit.
Reading read_records(const Folder& folder, std::string_view name,
                     const std::function<void(const Record&)>& visit);

}  // namespace mcring::journal
