// How a Member reads the view in etcd, and writes its own there if etcd has none or an older one.
#include "cluster/member.h"
#include "telemetry/log.h"

namespace mcring::cluster {
namespace {

size_t routing_of(View view) {
  view.number = 0;
  for (auto& [name, pool] : view.pools) {
    std::erase_if(pool.servers, [](const auto& entry) { return entry.second.phase == Phase::in; });
    for (auto& [address, server] : pool.servers) server = {server.phase};
  }
  return std::hash<std::string>()(encode(view));
}

}  // namespace

// A member that could not follow the view would only hold the others up, so it looks before it registers.
Task<bool> Member::check_view() {
  Etcd::Txn txn;
  txn.reads.push_back({seat_.keys.view()});
  const std::optional<Etcd::Result> result = co_await seat_.commit(std::move(txn));
  if (!result) co_return false;
  unreadable_.clear();
  try {
    if (!result->entries.empty()) reader_.view(result->entries[0].value);
  } catch (const Unreadable& error) {
    if (error.is_newer || view_text_.empty()) unreadable_ = error.what();
  }
  co_return unreadable_.empty();
}

// Whether etcd has lost keys, and this member knows better. A proxy that started just after the loss has
// founded a cluster from its file alone.
bool Member::is_outdone(const View& stored, const std::string& text) const {
  constexpr int kLeasesToNotice = 6;
  if (view_text_.empty()) return false;
  if (stored.founded != view_.founded) {
    return stored.founded > view_.founded &&
           seat_.unix_milliseconds() - stored.founded < kLeasesToNotice * seat_.settings.lease.count();
  }
  return stored.number < view_.number || (stored.number == view_.number && text != view_text_);
}

void Member::take_view(const Etcd::Entry& entry) {
  const bool was_stored = std::exchange(is_view_stored_, false);
  view_revision_ = entry.is_deleted() ? 0 : entry.modified;
  overwritten_number_ = 0;
  View stored;
  try {
    if (!entry.is_deleted()) stored = reader_.view(entry.value);
  } catch (const Unreadable& error) {
    if (error.is_newer || view_text_.empty()) unreadable_ = error.what();
  }
  if (stored.number == 0 || is_outdone(stored, entry.value)) {
    overwritten_number_ = stored.number;
    if (was_stored || !unreadable_.empty()) lose_registration();  // Its other keys may have gone too.
    return;
  }
  is_view_stored_ = true;
  if (entry.value == view_text_) return;
  if (stored.founded != view_.founded || stored.number != view_.number + 1) {
    ++registration_;
    permits_.withdraw();
    if (routing_of(stored) != routing_) etcd_failed_ = Time::min();
  }
  view_ = std::move(stored);
  view_text_ = entry.value;
  routing_ = routing_of(view_);
  view_seen_ = seat_.now();
}

// Nothing says which members there were, or what they had left in etcd. So a record without a lease stands
// for them all, and the leader treats it as a member that has crashed.
Task<> Member::restore_view() {
  const Time sent = seat_.now();
  View view = view_;
  Etcd::Txn txn;
  if (view_text_.empty()) {
    view = {seat_.unix_milliseconds(), 1};
    for (const auto& [name, ask] : asks_) {
      if (ask.ring) view.pools[name].ring = *ask.ring;
    }
    view.routes.present = asked_routes_;
  } else {
    view.number = std::max(view.number, overwritten_number_) + 1;
    const Record earlier{"the members from before etcd lost its keys", record().lease};
    txn.puts.push_back(
        {fmt::format("{}{}-{}", seat_.keys.records(), seat_.id, view.number), encode(earlier)});
  }
  txn.conditions.push_back({seat_.keys.view(), Etcd::Condition::Field::modified, view_revision_});
  txn.puts.push_back({seat_.keys.view(), encode(view)});
  const std::optional<Etcd::Result> result = co_await seat_.commit(std::move(txn));
  failures_.count(result.has_value(), sent);
  if (!result || !result->succeeded) co_return;
  if (view.number == 1) {
    log::notice("cluster {}: founded, with the rings of this proxy's file", status_.name);
  } else {
    log::warning("cluster {}: etcd had lost the view, so it now has this member's", status_.name);
  }
}

}  // namespace mcring::cluster
