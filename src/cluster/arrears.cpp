#include "cluster/arrears.h"

#include "telemetry/log.h"

namespace mcring::cluster {
namespace {

constexpr size_t kKeysInAPiece = 1000;

void forget_ledger(RepairState& repair) {
  std::string after;
  do {
    repair.forget(repair.keys_after(after, kKeysInAPiece));
  } while (!after.empty());
}

}  // namespace

// The overflow is forgotten before its note is written. Keys that are dropped in between would otherwise be
// covered by no note.
Task<bool> Arrears::leave_notes(const Topology& topology) {
  const auto add = [this](const Note& note) {
    const auto is_same = [&note](const Note& other) {
      return std::tie(other.pool, other.server, other.kind) == std::tie(note.pool, note.server, note.kind);
    };
    if (std::ranges::none_of(notes_, is_same)) notes_.push_back(note);
  };
  for (const auto& pool : topology) {
    for (const auto& server : pool->known) {
      if (!pool->agreed || !(server->health.is_ejected() || server->repair.has_pending())) continue;
      const RepairState::Status taken = server->repair.take_arrears(server->phase() != Phase::in);
      if (taken.overflowed && (server->phase() == Phase::out || server->phase() == Phase::returning))
        forget_ledger(server->repair);
      if (taken.overflowed) add({pool->settings.name, server->address.text(), Note::Kind::lost_ledger});
      if (taken.flush_owed) add({pool->settings.name, server->address.text(), Note::Kind::missed_flush});
    }
  }
  for (; !notes_.empty(); notes_.pop_front()) {
    const bool is_left = co_await seat_.leave_under(seat_.keys.notes(), encode(notes_.front()));
    if (!is_left) co_return false;
  }
  co_return true;
}

bool Arrears::is_stalled(const Server& server, uint64_t view) {
  const size_t pending = server.repair.status().pending;
  Repair& repair = repairs_[&server];
  if (repair.view != view || (pending < repair.pending && !repair.is_left))
    repair = {view, pending, seat_.now()};
  return !repair.is_left && (server.health.is_ejected() ||
                             seat_.now() >= repair.progressed + Duration(seat_.settings.lease) / 2);
}

Task<> Arrears::tend(Topology topology, uint64_t view) {
  co_await leave_notes(topology);
  std::erase_if(repairs_, [view](const auto& entry) { return entry.second.view != view; });
  for (const auto& pool : topology) {
    for (uint32_t i = 0; pool->agreed && pool->agreed->has_returning && i < pool->known.size(); ++i) {
      const std::shared_ptr<Server>& server = pool->known[i];
      if (pool->agreed->phase_of(i) != Phase::returning || !server->repair.has_pending() ||
          !is_stalled(*server, view))
        continue;
      const bool is_left = co_await leave_ledger(pool->settings.name, server);
      repairs_[server.get()].is_left = is_left;
    }
  }
}

Task<bool> Arrears::leave_ledger(std::string pool, std::shared_ptr<Server> server) {
  // It will be emptied before it returns, so more deletes would only fill etcd.
  if (server->phase() == Phase::out && server->agreed().lost_ledger) forget_ledger(server->repair);
  size_t count = 0;
  std::string after;
  do {
    const Deletes piece{server->repair.keys_after(after, kKeysInAPiece)};
    if (piece.keys.empty()) break;
    const bool is_left =
        co_await seat_.leave_under(seat_.keys.deletes(pool, server->address.text()), encode(piece));
    if (!is_left) co_return false;
    server->repair.forget(piece.keys);
    count += piece.keys.size();
  } while (!after.empty());
  if (count > 0)
    log::notice("{}: left {} deletes in etcd, for another member to deliver", server->title(), count);
  co_return true;
}

Task<bool> Arrears::leave_all(Topology topology) {
  const bool are_notes_left = co_await leave_notes(topology);
  if (!are_notes_left) co_return false;
  for (const auto& pool : topology) {
    for (uint32_t i = 0; pool->agreed && i < pool->known.size(); ++i) {
      const Phase phase = pool->agreed->phase_of(i);
      if (phase != Phase::out && phase != Phase::returning) continue;
      const bool is_left = co_await leave_ledger(pool->settings.name, pool->known[i]);
      if (!is_left) co_return false;
    }
  }
  co_return true;
}

bool Arrears::are_owed(const PoolSnapshot& pool, uint64_t view) const {
  if (!pool.agreed->has_returning) return false;
  for (uint32_t i = 0; i < pool.known.size(); ++i) {
    if (pool.agreed->phase_of(i) != Phase::returning) continue;
    const RepairState::Status status = pool.known[i]->repair.status();
    const auto repair = repairs_.find(pool.known[i].get());
    const bool is_left = repair != repairs_.end() && repair->second.view == view && repair->second.is_left;
    if (!notes_.empty() || status.overflowed || status.flush_owed || (status.pending > 0 && !is_left))
      return true;
  }
  return false;
}

}  // namespace mcring::cluster
