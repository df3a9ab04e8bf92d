#pragma once

#include "client/slot.h"

namespace mcring {

inline Outcome outcome_of(const Slot& slot) {
  if (!slot.fixed_reply.empty())
    return slot.fixed_reply.find("ERROR") == std::string_view::npos ? Outcome::ok : Outcome::bad_request;
  if (slot.has_failed || slot.code >= Code::error) return Outcome::error;
  if (slot.request.spec().reads) return is_miss(slot.code) ? Outcome::miss : Outcome::hit;
  constexpr uint32_t kDeclined =
      protocol::any_of(Code::not_stored, Code::exists, Code::not_found, Code::ns, Code::ex, Code::nf);
  return (kDeclined >> static_cast<unsigned>(slot.code) & 1) != 0 ? Outcome::declined : Outcome::ok;
}

// Adds a call that has its final answer to the pool's statistics.
inline void count_outcome(const Slot& slot, const PoolView& pool) {
  auto& tally = pool.tally();
  PoolState& state = pool.state();
  const Context& context = pool.context();
  const Outcome outcome = outcome_of(slot);
  state.outcomes.of_thread(context.index).add(cell_of(slot.refused.value_or(slot.request.command), outcome));
  if (outcome == Outcome::bad_request) tally.add(PoolStat::bad_requests);
  if (outcome == Outcome::hit) tally.add(PoolStat::hits);
  if (slot.request.spec().reads && is_miss(slot.code)) tally.add(PoolStat::misses);
  if (!slot.last) return;
  tally.add(PoolStat::requests);
  state.latencies.observe(context.index, static_cast<uint64_t>((context.now() - slot.received_at) / 1us));
}

}  // namespace mcring
