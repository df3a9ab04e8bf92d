#include "state/state_keeper.h"

#include "state/recovery.h"
#include "state/saved_pools.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

using journal::FolderError;
using journal::kJournalFile;
using journal::kSummaryFile;

constexpr uint64_t kJournalSlack = memory::kMiB;
constexpr Duration kLookForFilesEvery = 1s;
constexpr Duration kShortestBackOff = 500ms;
constexpr Duration kLongestBackOff = 10s;

}  // namespace

StateKeeper::StateKeeper(Context& context, journal::Folder& folder)
    : context_(context), folder_(folder), journal_(folder, [this] { on_journal_broken(); }) {}

// If the summary already tells of every outage, it takes the journal's place at once, and no request fails.
void StateKeeper::on_journal_broken() {
  const auto is_covered = [](const std::shared_ptr<const PoolSnapshot>& pool) {
    return std::ranges::all_of(pool->known, [](const std::shared_ptr<Server>& server) {
      return server->repair.is_saved_as_behind || (!server->is_ejected() && !server->repair.has_pending());
    });
  };
  if (const Topology pools = in_summary_.get(); !pools.empty() && std::ranges::all_of(pools, is_covered))
    journal_.make_void();
  context_.scheduler.submit([this] { on_server_changed(); });
}

Topology StateKeeper::recover(const Planner& planner, const config::Config& config) {
  journal_.clock.set(context_.now(), folder_.unix_time());
  if (folder_.boot_id().empty())
    log::warning("state_dir: the machine's boot id cannot be read, so a kill will count as a reboot");
  Recovered recovered = mcring::recover(context_, folder_, planner, config);
  generation_ = recovered.generation;
  return std::move(recovered.topology);
}

void StateKeeper::save(Topology topology) {
  topology_ = std::move(topology);
  has_unsaved_rings_ = true;
  update_pools();
  catch_up();
}

void StateKeeper::update_pools() {
  pools_digest_ = digest_of_pools();
  pools_ = pools_to_json(topology_, journal_.clock, context_.now());
  is_summary_current_ = false;
  in_summary_.set({});
  // A server that has come back from an earlier ring may have been left out when the journal was rewritten.
  for_each_server([](Server& server) { server.repair.save_status(/*even_if_unchanged=*/true); });
  journal_.add(journal::Pools{pools_});
}

void StateKeeper::catch_up() {
  Statuses latest = statuses();
  journal_.write();
  // At the start the journal counts as broken too, but has had no trouble.
  if (!journal_.trouble().empty()) {
    update_summary(latest);
    report();
  }
  const bool may_retry = context_.now() >= retry_at_;
  if (!journal_.is_broken() && !is_compaction_due()) {
    journal_trouble_.clear();
  } else if (may_retry) {
    rewrite_journal();
  }
  update_summary(std::move(latest));
  const bool was_failing = context_.process.cannot_save_state;
  report();
  if (may_retry && was_failing && context_.process.cannot_save_state) back_off();
}

// Changes have been acknowledged on the strength of the journal until it broke. So it is emptied only when a
// summary from after that moment is on the disk.
void StateKeeper::update_summary(Statuses latest) {
  const bool is_broken = journal_.is_broken();
  if (is_broken) latest = statuses();
  if (!is_summary_current_ || latest != summarised_) write_summary(std::move(latest));
  if (!is_summary_current_) return;
  size_t index = 0;
  for_each_server(
      [&](Server& server) { server.repair.is_saved_as_behind = summarised_[index++].is_behind(); });
  if (is_broken && !journal_.is_void()) journal_.make_void();
}

void StateKeeper::back_off() {
  back_off_ = std::clamp(2 * back_off_, kShortestBackOff, kLongestBackOff);
  retry_at_ = context_.now() + back_off_;
}

// An outage is synced as soon as it begins. That it has ended can wait for the next tick.
void StateKeeper::check_servers() {
  bool is_news = journal_.is_broken() != context_.process.cannot_save_state;
  for_each_server([&is_news](Server& server) {
    is_news |= server.repair.save_status().is_behind() && !server.repair.is_saved_as_behind;
  });
  if (is_news && !pools_.empty()) catch_up();
}

void StateKeeper::look_for_files() {
  files_seen_at_ = context_.now();
  journal_.clock.set(context_.now(), folder_.unix_time());
  if (!folder_.has(kSummaryFile)) {
    is_summary_current_ = false;
    for_each_server([](Server& server) { server.repair.is_saved_as_behind = false; });
  }
  if (!journal_.is_broken() && !folder_.has(kJournalFile)) {
    journal_.give_up(folder_.path_of(kJournalFile) + " has been removed");
    update_summary({});
  }
  report();
}

void StateKeeper::tick() {
  const Time now = context_.now();
  if (now >= files_seen_at_ + kLookForFilesEvery) look_for_files();
  std::vector<Time> flushes;
  for (const auto& pool : topology_) flushes.push_back(pool->state->flush_due);
  if (digest_of_pools() != pools_digest_) update_pools();
  now >= retry_at_ || summary_trouble_.empty() ? catch_up() : journal_.write();
  for (size_t i = 0; i < flushes.size(); ++i) topology_[i]->state->saved_flush_due = flushes[i];
}

void StateKeeper::stop() {
  journal_.write();
  look_for_files();
  retry_at_ = {};
  update_pools();
  catch_up();
  try {
    // The stop says that all before it is on the disk, so it must not get there first.
    journal_.sync();
    write_summary(statuses(), /*has_stopped=*/true);
    journal_.add(journal::Stop());
    journal_.sync();
  } catch (const FolderError& error) {
    journal_.give_up(error.what());
    update_summary({});
  }
  report();
}

void StateKeeper::rewrite_journal() {
  try {
    journal_.rewrite([this](const journal::Journal::Add& add) {
      const std::string boot_id = folder_.boot_id();
      add(journal::Begin{.generation = generation_ + 1, .boot_id = boot_id});
      for_each_server([&add](Server& server) { server.repair.describe(add); });
      add(journal::Pools{pools_});
    });
    ++generation_;
    is_summary_current_ = false;
    journal_trouble_.clear();
  } catch (const FolderError& error) {
    journal_trouble_ = error.what();
    if (journal_.is_broken()) journal_.give_up(journal_trouble_);
  }
}

void StateKeeper::write_summary(Statuses statuses, bool has_stopped) {
  const std::string boot_id = folder_.boot_id();
  std::string bytes = journal::file_header();
  // UINT64_MAX makes the next start reject a broken journal that could not be emptied.
  write_record(bytes,
               journal::Begin{generation_, journal_.is_broken() ? UINT64_MAX : journal_.size(), boot_id});
  for (const journal::ServerStatus& status : statuses) write_record(bytes, status);
  write_record(bytes, journal::Pools{pools_});
  if (has_stopped) write_record(bytes, journal::Stop());
  try {
    folder_.replace(kSummaryFile, bytes);
  } catch (const FolderError& error) {
    is_summary_current_ = false;
    summary_trouble_ = error.what();
    return;
  }
  summarised_ = std::move(statuses);
  is_summary_current_ = true;
  in_summary_.set(topology_);
  summary_trouble_.clear();
}

void StateKeeper::report() {
  has_unsaved_rings_ &= !is_summary_current_;
  context_.process.journal_bytes = journal_.size();
  const std::string trouble = journal_.is_broken()        ? journal_.trouble()
                              : !summary_trouble_.empty() ? summary_trouble_
                                                          : journal_trouble_;
  context_.process.cannot_save_state = !trouble.empty();
  if (trouble.empty()) {
    if (!std::exchange(consequence_, {}).empty())
      log::notice("state_dir can be written again, and is up to date");
    back_off_ = {};
    return;
  }
  if (consequence_.empty()) back_off();
  const std::string_view consequence =
      !journal_.is_broken() ? "trying again"
      : journal_.is_void() && summary_trouble_.empty()
          ? "until that is mended, a restart counts the ledger of any server that is out as overflowed"
          : "until that is mended, changes fail for the keys of any server that is out";
  if (std::exchange(consequence_, consequence) != consequence)
    log::error("state_dir: {}; {}", trouble, consequence);
}

// A key takes fewer bytes in the journal than in a ledger, so a journal past this limit has outdated records.
bool StateKeeper::is_compaction_due() const {
  uint64_t limit = 2 * pools_.size() + kJournalSlack;
  for (const auto& pool : topology_) limit += pool->state->ledger_bytes;
  return journal_.size() > limit;
}

void StateKeeper::for_each_server(const std::function<void(Server&)>& visit) const {
  for (const auto& pool : topology_) {
    for (const auto& server : pool->known) visit(*server);
  }
}

StateKeeper::Statuses StateKeeper::statuses() const {
  Statuses all;
  for_each_server([&all](Server& server) { all.push_back(server.repair.save_status()); });
  return all;
}

std::vector<uint64_t> StateKeeper::digest_of_pools() const {
  std::vector<uint64_t> digest;
  for (const auto& pool : topology_) {
    const Time flush_due = pool->state->flush_due;
    digest.push_back(flush_due > context_.now() ? static_cast<uint64_t>(flush_due.time_since_epoch().count())
                                                : 0);
    digest.push_back(pool->state->clients_choose_cas ? 1 : 0);
    digest.push_back(pool->state->has_missed_deletes ? 1 : 0);
    for (const auto& [server, gains] : pool->gains) {
      for (const Gain& gain : *gains) digest.push_back(gain.fence->cas());
    }
  }
  return digest;
}

}  // namespace mcring
