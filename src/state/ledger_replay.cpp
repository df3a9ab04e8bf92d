#include "state/ledger_replay.h"

#include <boost/sort/spreadsort/string_sort.hpp>

#include "memory/allocator.h"

namespace mcring {
namespace {

using ServersById = std::map<journal::ServerId, std::shared_ptr<Server>>;

// A ledger is a tree, in which a key that comes out of order costs many cache misses. So changes are gathered
// and sorted first.
class Replay {
 public:
  explicit Replay(const ServersById& servers) : servers_(servers) { keys_.reserve(kBatchBytes); }

  void take(const journal::Record& record) {
    if (const auto* entry = std::get_if<journal::Key>(&record)) {
      gather(*entry, false);
    } else if (const auto* repaired = std::get_if<journal::Repaired>(&record)) {
      gather({.server = repaired->server, .key = repaired->key}, true);
    } else if (const auto* status = std::get_if<journal::ServerStatus>(&record)) {
      apply();
      if (const std::shared_ptr<RepairState> repair = repair_of(status->server)) repair->recall(*status);
    }
  }

  void apply() {
    boost::sort::spreadsort::string_sort(
        changes_.begin(), changes_.end(),
        [](const Change& change, size_t at) { return static_cast<unsigned char>(change.entry.key[at]); },
        [](const Change& change) { return change.entry.key.size(); },
        [](const Change& a, const Change& b) { return a.entry.key < b.entry.key; });
    // The views are into one string, so their addresses give the order in which one key's changes came.
    for (auto first = changes_.begin(); first != changes_.end();) {
      const auto end = std::find_if(first + 1, changes_.end(),
                                    [&](const Change& it) { return it.entry.key != first->entry.key; });
      std::ranges::sort(std::exchange(first, end), end, {},
                        [](const Change& it) { return it.entry.key.data(); });
    }
    for (const auto& [entry, is_repaired] : changes_) {
      const std::shared_ptr<RepairState> repair = repair_of(entry.server);
      if (!repair) continue;
      is_repaired ? repair->recall(journal::Repaired{entry.server, entry.key})
                  : repair->recall(entry, repair_of(entry.stand_in));
    }
    changes_.clear();
    keys_.clear();
  }

 private:
  static constexpr size_t kBatchBytes = 6 * memory::kMiB;
  static constexpr size_t kBatchChanges = size_t{1} << 17;

  struct Change {
    journal::Key entry;
    bool is_repaired;

    bool is_of(const journal::Key& other) const {
      return entry.server == other.server && entry.key == other.key;
    }
  };

  void gather(journal::Key entry, bool is_repaired) {
    // A write during an outage has two records close together, and merging them here halves the sort.
    uint32_t& recent = recent_[std::hash<std::string_view>()(entry.key) % recent_.size()];
    if (recent < changes_.size() && changes_[recent].is_of(entry)) {
      entry.key = changes_[recent].entry.key;
      changes_[recent] = {entry, is_repaired};
      return;
    }
    if (keys_.size() + entry.key.size() > kBatchBytes || changes_.size() == kBatchChanges) apply();
    keys_ += entry.key;
    entry.key = std::string_view(keys_).substr(keys_.size() - entry.key.size());
    recent = static_cast<uint32_t>(changes_.size());
    changes_.push_back({entry, is_repaired});
  }

  std::shared_ptr<RepairState> repair_of(journal::ServerId id) const {
    const auto found = servers_.find(id);
    return found == servers_.end() ? nullptr
                                   : std::shared_ptr<RepairState>(found->second, &found->second->repair);
  }

  const ServersById& servers_;
  std::string keys_;
  std::vector<Change> changes_;
  std::vector<uint32_t> recent_ = std::vector<uint32_t>(4096, UINT32_MAX);  // indexes of changes_, by hash
};

}  // namespace

void replay_ledgers(const journal::Folder& folder, const ServersById& servers) {
  Replay replay(servers);
  read_records(folder, journal::kJournalFile,
               [&replay](const journal::Record& record) { replay.take(record); });
  replay.apply();
}

}  // namespace mcring
