#include "state/recovery.h"

#include "backend/late_writes.h"
#include "state/ledger_replay.h"
#include "state/saved_pools.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

using journal::Folder;
using journal::kJournalFile;
using journal::kSummaryFile;
using End = journal::Reading::End;

// All of one file but its keys.
struct Outline {
  std::string_view name;
  bool exists = false;
  std::string fault;  // why the file cannot be used, as words that follow its path
  journal::Reading reading;
  uint64_t generation = 0;
  uint64_t journal_size = 0;
  std::string boot_id;
  std::string pools;
  std::map<journal::ServerId, journal::ServerStatus> statuses;
  bool has_stop = false;

  void take(const journal::Record& record) {
    has_stop = std::holds_alternative<journal::Stop>(record);
    if (const auto* begin = std::get_if<journal::Begin>(&record)) {
      std::tie(generation, journal_size, boot_id) =
          std::tie(begin->generation, begin->journal_size, begin->boot_id);
    } else if (const auto* latest = std::get_if<journal::Pools>(&record)) {
      pools = latest->json;
    } else if (const auto* status = std::get_if<journal::ServerStatus>(&record)) {
      statuses[status->server] = *status;
    }
  }
};

Outline outline_of(const Folder& folder, std::string_view name) {
  Outline file{.name = name, .exists = folder.has(name)};
  bool is_empty = false;
  try {
    if (file.exists)
      file.reading = read_records(folder, name, [&file](const auto& record) { file.take(record); });
    is_empty = file.exists && folder.read(name, 0, 1).empty();
  } catch (const journal::FolderError& error) {
    file.fault = fmt::format("is unreadable ({})", error.what());
    return file;
  }
  if (file.reading.end == End::newer_version) {
    throw journal::FolderError(fmt::format(
        "{} is in format version {}, and this release reads up to version {}; run the release that wrote it, "
        "or flush the servers and empty the folder",
        folder.path_of(name), file.reading.version, journal::kVersion));
  }
  // Each file is whole when it gets its name, and its pools come after all else that it then has.
  if (!file.exists) {
    file.fault = "is missing";
  } else if (is_empty) {
    file.fault = "is empty, as it is left when the disk is full";
  } else if (file.reading.end == End::damaged || file.pools.empty()) {
    file.fault = fmt::format("is damaged at byte {}", file.reading.good_bytes);
  }
  return file;
}

// Why a journal that reads well may still lack records, or nothing.
std::string doubt_about(const Outline& journal, const Outline& summary, const Folder& folder) {
  if (!journal.has_stop && (journal.boot_id.empty() || journal.boot_id != folder.boot_id()))
    return "may be incomplete, since the machine was rebooted without a clean stop";
  if (!summary.fault.empty()) return {};
  if (journal.generation < summary.generation) return "is older than the summary";
  if (journal.generation == summary.generation && journal.reading.good_bytes < summary.journal_size)
    return fmt::format("has been cut short, at byte {} of {}", journal.reading.good_bytes,
                       summary.journal_size);
  return {};
}

// Sets the file's fault if it turns out to be of no use.
std::optional<SavedPools> load(Outline& file, const Folder& folder, const Planner& planner, Time now) {
  if (!file.fault.empty()) return std::nullopt;
  try {
    SavedPools saved = pools_from_json(file.pools, planner, now);
    if (file.name == kJournalFile) replay_ledgers(folder, saved.servers);
    return saved;
  } catch (const std::exception& error) {
    file.fault = fmt::format("is damaged ({})", error.what());
    return std::nullopt;
  }
}

void resume_servers(Context& context, const SavedPools& saved, Outline& file) {
  const bool has_ledgers = file.name == kJournalFile;
  size_t out = 0;
  size_t keys = 0;
  for (const auto& [id, server] : saved.servers) {
    journal::ServerStatus status = file.statuses[id];
    if (!has_ledgers && status.is_behind()) {
      status.has_overflowed = true;
      log::error("{} had missed changes, and the list of them is lost, so its ledger counts as overflowed",
                 server->title());
    }
    // The files do not follow each copy that goes untracked, so only a clean stop says where there are none.
    if (!file.has_stop || !has_ledgers) server->leftovers.mark(context.now());
    server->identity.question();
    if (const Ledger::OrphanId orphan = server->repair.resume(status, context.now());
        orphan != Ledger::kNoOrphan)
      context.tasks.spawn(outwait_orphan(context.scheduler, server, orphan));
    out += server->is_ejected() ? 1 : 0;
    keys += server->repair.status().pending;
  }
  log::notice("state_dir: carrying on after {} stop, with {} servers out and {} keys to repair",
              file.has_stop ? "a clean" : "an unclean", out, keys);
}

Topology pools_without_a_past(const Planner& planner, const config::Config& config) {
  Topology topology;
  for (const config::Pool& pool : config.pools) {
    const auto snapshot = std::make_shared<PoolSnapshot>();
    snapshot->settings.name = pool.name;
    snapshot->state = std::make_shared<PoolState>(planner.threads, planner.journal);
    snapshot->has_lost_its_past = true;
    topology.push_back(snapshot);
  }
  return topology;
}

}  // namespace

Recovered recover(Context& context, const Folder& folder, const Planner& planner,
                  const config::Config& config) {
  Outline journal = outline_of(folder, kJournalFile);
  Outline summary = outline_of(folder, kSummaryFile);
  if (!journal.exists && !summary.exists) {
    log::notice("state_dir: {} has no state yet, so this is taken for the first start", folder.path_of(""));
    return {};
  }
  if (journal.fault.empty()) journal.fault = doubt_about(journal, summary, folder);
  const uint64_t generation = std::max(journal.generation, summary.generation);

  std::optional<SavedPools> saved = load(journal, folder, planner, context.now());
  if (!saved) saved = load(summary, folder, planner, context.now());
  for (const Outline* file : {&journal, &summary}) {
    if (!file->fault.empty()) log::warning("state_dir: {} {}", folder.path_of(file->name), file->fault);
  }
  if (!saved) {
    log::error(
        "state_dir: nothing says what the servers have missed, so the items that they hold now will not be "
        "served");
    return {pools_without_a_past(planner, config), generation};
  }
  if (journal.fault.empty() && journal.reading.end == End::torn) {
    log::notice("state_dir: {} has a torn tail after byte {}, which is dropped", folder.path_of(kJournalFile),
                journal.reading.good_bytes);
  }
  resume_servers(context, *saved, journal.fault.empty() ? journal : summary);
  return {std::move(saved->topology), generation};
}

}  // namespace mcring
