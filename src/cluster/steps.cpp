#include "cluster/steps.h"

#include "cluster/ring_edit.h"

namespace mcring::cluster {
namespace {

using Kind = Step::Kind;
using Addresses = std::vector<std::string>;

Addresses servers_to_eject(const AgreedPool& pool, const Poll& poll) {
  std::set<std::string> failing;
  for (const auto& [address, count] : poll.unreachable()) {
    if (poll.is_missed_by_most(address)) failing.insert(address);
  }
  for (const auto& [address, server] : pool.servers) {
    if (server.is_held) failing.insert(address);
  }
  std::erase_if(failing,
                [&pool](const std::string& address) { return pool.server(address).phase != Phase::in; });
  if (failing.empty()) return {};
  const auto members = pool.members();
  std::erase_if(failing, [&members](const std::string& address) { return !members.contains(address); });
  return {failing.begin(), failing.end()};
}

bool may_return(const AgreedPool& pool, const Poll& poll, const std::string& address) {
  return !pool.server(address).is_held && poll.is_reached_by_most(address);
}

// A member that cannot reach a returning server cannot change its keys, so those that lag get some time.
Addresses servers_to_return(const AgreedPool& pool, const Poll& poll, const Timing& timing,
                            bool must_be_emptied) {
  Addresses ready = pool.in_phase(Phase::out);
  std::erase_if(ready, [&](const std::string& address) {
    return !may_return(pool, poll, address) || pool.server(address).must_be_emptied() != must_be_emptied ||
           (!poll.is_reached_by_all(address) && !timing.overdue.contains(address));
  });
  return ready;
}

// The step of an ejection or a return that has begun, or nothing if none has.
std::optional<Step> carry_on(const AgreedPool& pool, const Poll& poll) {
  if (Addresses paused = pool.in_phase(Phase::paused); !paused.empty())
    return Step{Kind::eject, std::move(paused)};
  if (Addresses back = pool.in_phase(Phase::returned); !back.empty())
    return Step{Kind::end_return, std::move(back)};
  Addresses returning = pool.in_phase(Phase::returning);
  if (returning.empty()) return std::nullopt;
  const auto is_fit = [&](const std::string& address) {
    return may_return(pool, poll, address) && !pool.server(address).must_be_emptied();
  };
  // A return may take long, and an ejection cannot wait for it.
  if (!std::ranges::all_of(returning, is_fit) || !servers_to_eject(pool, poll).empty())
    return Step{Kind::abort_return, std::move(returning)};
  return poll.is_owed() ? Step() : Step{Kind::switch_back, std::move(returning)};
}

Step choose_window_step(const AgreedPool& pool, const Poll& poll, const Timing& timing) {
  if (timing.long_closed > 0) return {.kind = Kind::drop, .window = pool.former.size() - timing.long_closed};
  for (size_t i = 0; i < pool.former.size(); ++i) {
    const FormerRing& former = pool.former[i];
    const bool has_expired = timing.unix_milliseconds >= former.ended + timing.window.count();
    const bool is_in_the_way = poll.wanted() != nullptr && i + 1 >= kMostWindows;
    if (former.is_readable && (is_in_the_way || (has_expired && !poll.is_rebalancing())))
      return {.kind = Kind::close, .window = i};
  }
  return {};
}

void set_phase(AgreedPool& pool, const Addresses& addresses, Phase phase) {
  for (const std::string& address : addresses) pool.servers[address].phase = phase;
}

// Each process would note such a fence at its own start, and take all that was stored before for old.
Addresses servers_with_unnoted_fences(const AgreedPool& pool) {
  std::set<std::string> found;
  for (const AgreedGain& gain : pool.gains) {
    for (const auto& [address, fence] : gain.fences) {
      if (fence.cas == Fence::kUnnoted && pool.server(address).phase == Phase::in) found.insert(address);
    }
  }
  return {found.begin(), found.end()};
}

void note_fences_of(AgreedPool& pool, const std::string& address, AgreedFence fence) {
  for (AgreedGain& gain : pool.gains) {
    const auto found = gain.fences.find(address);
    if (found != gain.fences.end() && found->second.cas == Fence::kUnnoted) found->second = fence;
  }
}

// A fence that could not be noted while the server was out is noted now.
void fence_returning_servers(AgreedPool& pool, const Addresses& addresses, const Findings& findings,
                             uint64_t number) {
  for (const std::string& address : addresses)
    note_fences_of(pool, address, pool.stand_in_fences[address] = fence_from(findings, address, number));
}

// The rebalancer passes over a removed server that is out, so the fences of removed servers stay.
void sweep(AgreedPool& pool) {
  for (FormerRing& former : pool.former)
    std::tie(former.is_readable, former.is_swept) = std::pair(false, true);
  for (AgreedGain& gain : pool.gains) {
    for (const placement::Member& member : pool.ring.layout.placement->members())
      gain.fences.erase(member.address.text());
  }
  pool.has_leftovers = false;
}

void drop_windows(AgreedPool& pool, size_t kept) {
  for (; pool.former.size() > kept; pool.former.pop_back())
    pool.has_leftovers |= !pool.former.back().is_swept;
}

// Removes what says nothing, or is about a server that no ring has.
void tidy(AgreedPool& pool) {
  const auto members = pool.members();
  const auto has_gone = [&members](const auto& entry) { return !members.contains(entry.first); };
  std::erase_if(pool.servers,
                [&](const auto& entry) { return has_gone(entry) || entry.second == AgreedServer(); });
  const bool are_all_in =
      std::ranges::all_of(pool.servers, [](const auto& entry) { return entry.second.phase == Phase::in; });
  std::erase_if(pool.stand_in_fences, [&](const auto& entry) { return are_all_in || has_gone(entry); });
  for (AgreedGain& gain : pool.gains) std::erase_if(gain.fences, has_gone);
  std::erase_if(pool.gains, [](const AgreedGain& gain) { return gain.fences.empty(); });
}

}  // namespace

Step choose_step(const AgreedPool& pool, const Poll& poll, const Timing& timing) {
  if (std::optional<Step> next = carry_on(pool, poll)) return *std::move(next);
  if (Addresses failing = servers_to_eject(pool, poll); !failing.empty())
    return {Kind::pause, std::move(failing)};
  if (pool.stage != Stage::settled) return {pool.stage == Stage::watching ? Kind::move : Kind::settle};
  if (Addresses unnoted = servers_with_unnoted_fences(pool); timing.may_note_fences && !unnoted.empty())
    return {Kind::note_fences, std::move(unnoted)};
  if (poll.is_swept() && (pool.has_leftovers || !std::ranges::all_of(pool.former, &FormerRing::is_swept)))
    return {Kind::sweep};
  if (Addresses ready = servers_to_return(pool, poll, timing, false); !ready.empty())
    return {Kind::begin_return, std::move(ready)};
  if (timing.may_edit && poll.wanted() != nullptr && pool.former.size() < kMostWindows)
    return {.kind = Kind::watch, .ring = *poll.wanted()};
  if (Step step = choose_window_step(pool, poll, timing); step.kind != Kind::none) return step;
  Addresses stale = servers_to_return(pool, poll, timing, true);
  return stale.empty() || !timing.may_empty ? Step() : Step{Kind::empty, std::move(stale)};
}

std::map<std::string, placement::Member> servers_to_survey(const AgreedPool& pool, const Step& step) {
  const bool is_for_named = step.kind == Kind::switch_back || step.kind == Kind::note_fences;
  if (step.kind != Kind::watch && step.kind != Kind::pause && !is_for_named) return {};
  auto members = pool.members();
  if (step.kind == Kind::watch) {
    for (const placement::Member& member : step.ring.layout.placement->members())
      members.emplace(member.address.text(), member);
  }
  std::erase_if(members, [&](const auto& entry) {
    const bool is_named = std::ranges::count(step.servers, entry.first) > 0;
    return is_for_named ? !is_named : is_named || pool.server(entry.first).phase != Phase::in;
  });
  return members;
}

void take_step(AgreedPool& pool, const Step& step, const Findings& findings, uint64_t number,
               int64_t unix_milliseconds) {
  switch (step.kind) {
    case Kind::none:
      break;
    case Kind::watch:
      watch_ring(pool, step.ring, findings, number);
      break;
    case Kind::move:
      switch_ring(pool, unix_milliseconds);
      break;
    case Kind::settle:
      pool.stage = Stage::settled;
      break;
    case Kind::pause:
      set_phase(pool, step.servers, Phase::paused);
      fence_stand_ins(pool, findings, number);
      break;
    case Kind::eject:
    case Kind::abort_return:
      set_phase(pool, step.servers, Phase::out);
      for (const std::string& address : step.damaged) pool.servers[address].lost_ledger = true;
      break;
    case Kind::empty:
      for (const std::string& address : step.servers)
        pool.servers[address].lost_ledger = pool.servers[address].missed_flush = false;
      break;
    case Kind::begin_return:
      set_phase(pool, step.servers, Phase::returning);
      break;
    case Kind::switch_back:
      set_phase(pool, step.servers, Phase::returned);
      fence_returning_servers(pool, step.servers, findings, number);
      break;
    case Kind::end_return:
      set_phase(pool, step.servers, Phase::in);
      break;
    case Kind::note_fences:
      for (const auto& [address, finding] : findings) {
        if (finding.cas != Fence::kUnnoted) note_fences_of(pool, address, {number, finding.cas});
      }
      break;
    case Kind::sweep:
      sweep(pool);
      break;
    case Kind::close:
      for (size_t i = step.window; i < pool.former.size(); ++i) pool.former[i].is_readable = false;
      break;
    case Kind::drop:
      drop_windows(pool, step.window);
  }
  tidy(pool);
}

bool mark_suspects(AgreedPool& pool, const Poll& poll) {
  if (pool.servers.empty() && poll.unreachable().empty()) return false;
  const std::map<std::string, AgreedServer> before = pool.servers;
  for (const auto& [address, count] : poll.unreachable()) pool.servers.try_emplace(address);
  for (auto& [address, server] : pool.servers)
    server.is_suspect = server.phase == Phase::in && !poll.is_reached_by_all(address);
  if (pool.servers != before) tidy(pool);
  return pool.servers != before;
}

// No acknowledged change rests on a ledger unless the server is out.
void take_note(AgreedPool& pool, const Note& note) {
  AgreedServer& server = pool.servers[note.server];
  const bool is_out = server.phase == Phase::out || server.phase == Phase::returning;
  server.lost_ledger |= is_out && note.kind == Note::Kind::lost_ledger;
  server.missed_flush |= (is_out || server.phase == Phase::paused) && note.kind == Note::Kind::missed_flush;
  if (note.kind == Note::Kind::hold || note.kind == Note::Kind::release)
    server.is_held = note.kind == Note::Kind::hold;
  tidy(pool);
}

std::string describe(const View& view) {
  constexpr std::pair<Phase, std::string_view> kPhases[] = {{Phase::paused, "pausing the keys of"},
                                                            {Phase::returning, "repairing"},
                                                            {Phase::returned, "switching back to"}};
  std::vector<std::string> parts;
  if (view.routes.stage != Stage::settled)
    parts.push_back(fmt::format("{} new routes between pools",
                                view.routes.stage == Stage::watching ? "watching" : "switching to"));
  for (const auto& [name, pool] : view.pools) {
    if (pool.stage != Stage::settled) {
      parts.push_back(fmt::format("pool {}: {} a new ring", name,
                                  pool.stage == Stage::watching ? "watching" : "switching to"));
    }
    for (const auto& [phase, words] : kPhases) {
      const Addresses servers = pool.in_phase(phase);
      if (servers.empty()) continue;
      parts.push_back(fmt::format("pool {}: {} {}{}", name, words, servers[0],
                                  servers.size() > 1 ? fmt::format(" and {} more", servers.size() - 1) : ""));
    }
  }
  return fmt::to_string(fmt::join(parts, "; "));
}

}  // namespace mcring::cluster
