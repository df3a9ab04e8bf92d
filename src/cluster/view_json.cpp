#include "cluster/view_json.h"

#include <boost/json/serialize.hpp>

#include "config/config.h"

namespace mcring::cluster {
namespace {

constexpr std::string_view kStageNames[] = {"settled", "watching", "moving"};
constexpr std::string_view kPhaseNames[] = {"in", "paused", "out", "returning", "returned"};

json::value fences_to_json(const AgreedFences& fences) {
  json::object saved;
  for (const auto& [address, fence] : fences)
    saved[address] =
        json::array{fence.since, fence.cas == Fence::kUnnoted ? json::value() : json::value(fence.cas)};
  return saved;
}

AgreedFences fences_from_json(const json::value& saved) {
  AgreedFences fences;
  for (const auto& entry : saved.as_object()) {
    const json::value& cas = entry.value().at(1);
    fences[entry.key()] = {entry.value().at(0).to_number<uint64_t>(),
                           cas.is_null() ? Fence::kUnnoted : cas.to_number<uint64_t>()};
  }
  return fences;
}

json::value servers_to_json(const AgreedPool& pool) {
  json::object saved;
  for (const auto& [address, server] : pool.servers) {
    saved[address] = {{"phase", kPhaseNames[static_cast<size_t>(server.phase)]},
                      {"held", server.is_held},
                      {"suspect", server.is_suspect},
                      {"lost_ledger", server.lost_ledger},
                      {"missed_flush", server.missed_flush}};
  }
  return saved;
}

AgreedServer server_from_json(const json::value& saved) {
  return {static_cast<Phase>(index_among(kPhaseNames, saved.at("phase"))), saved.at("held").as_bool(),
          saved.at("suspect").as_bool(), saved.at("lost_ledger").as_bool(),
          saved.at("missed_flush").as_bool()};
}

// A stand-in without a fence would serve whatever it has.
void check_fences(const AgreedPool& pool) {
  const auto is_in = [](const auto& entry) { return entry.second.phase == Phase::in; };
  if (std::ranges::all_of(pool.servers, is_in)) return;
  for (const auto& [address, member] : pool.members())
    require_saved(pool.stand_in_fences.contains(address), "a server has no fence");
}

}  // namespace

size_t index_among(std::span<const std::string_view> names, const json::value& name) {
  const auto found = std::ranges::find(names, std::string_view(name.as_string()));
  require_saved(found != names.end(), "it has an unknown word");
  return static_cast<size_t>(found - names.begin());
}

json::value agreed_ring_to_json(const AgreedRing& ring) {
  json::value saved = ring_to_json(*ring.layout.placement);
  saved.as_object().insert({{"id", ring.id}, {"copies", ring.layout.copies}, {"failover", ring.fails_over}});
  return saved;
}

AgreedRing agreed_ring_from_json(const json::value& saved, KnownRings& known) {
  std::erase_if(known, [](const auto& entry) { return entry.second.expired(); });
  std::weak_ptr<const placement::Placement>& built = known[json::serialize(saved)];
  AgreedRing ring{std::string(saved.at("id").as_string()),
                  {built.lock(), saved.at("copies").to_number<uint32_t>()},
                  saved.at("failover").as_bool()};
  if (ring.layout.placement) return ring;
  ring.layout.placement = ring_from_json(saved);
  require_saved(fits_copies(*ring.layout.placement, ring.layout.copies), "a ring has a bad number of copies");
  require_saved(ring.layout.placement->spec().dialect->method != placement::Method::random,
                "a ring is random");
  built = ring.layout.placement;
  return ring;
}

// The pool names its rings by their places in one list.
json::value pool_to_json(const AgreedPool& pool) {
  json::array rings;
  std::vector<const AgreedRing*> listed;
  const auto number_of = [&](const AgreedRing& ring) {
    const auto found = std::ranges::find_if(listed, [&ring](const AgreedRing* other) {
      return other->id == ring.id && other->layout.is_same_as(ring.layout);
    });
    if (found != listed.end()) return static_cast<size_t>(found - listed.begin());
    listed.push_back(&ring);
    rings.push_back(agreed_ring_to_json(ring));
    return rings.size() - 1;
  };
  json::object saved{
      {"ring", number_of(pool.ring)},
      {"stage", kStageNames[static_cast<size_t>(pool.stage)]},
      {"next", pool.stage == Stage::watching ? json::value(number_of(pool.next)) : json::value()},
      {"servers", servers_to_json(pool)},
      {"stand_in_fences", fences_to_json(pool.stand_in_fences)},
      {"has_leftovers", pool.has_leftovers},
      {"edits", pool.edits}};
  json::array windows;
  for (const FormerRing& former : pool.former) {
    windows.push_back(json::object{{"ring", number_of(former.ring)},
                                   {"ended", former.ended},
                                   {"readable", former.is_readable},
                                   {"swept", former.is_swept}});
  }
  json::array gains;
  for (const AgreedGain& gain : pool.gains) {
    json::array before;
    for (const AgreedRing& ring : gain.before) before.emplace_back(number_of(ring));
    gains.push_back(json::object{{"before", std::move(before)}, {"fences", fences_to_json(gain.fences)}});
  }
  saved["windows"] = std::move(windows);
  saved["gains"] = std::move(gains);
  saved["rings"] = std::move(rings);
  return saved;
}

AgreedPool pool_from_json(const json::value& saved, KnownRings& known) {
  std::vector<AgreedRing> rings;
  for (const json::value& ring : saved.at("rings").as_array())
    rings.push_back(agreed_ring_from_json(ring, known));
  const auto ring_at = [&rings](const json::value& number) { return rings.at(number.to_number<size_t>()); };

  AgreedPool pool;
  pool.ring = ring_at(saved.at("ring"));
  pool.stage = static_cast<Stage>(index_among(kStageNames, saved.at("stage")));
  if (pool.stage == Stage::watching) pool.next = ring_at(saved.at("next"));
  for (const json::value& window : saved.at("windows").as_array()) {
    pool.former.push_back({ring_at(window.at("ring")), window.at("ended").to_number<int64_t>(),
                           window.at("readable").as_bool(), window.at("swept").as_bool()});
    require_saved(pool.former.back().ended >= 0, "a window has a bad time");
  }
  for (const auto& server : saved.at("servers").as_object())
    pool.servers[server.key()] = server_from_json(server.value());
  pool.stand_in_fences = fences_from_json(saved.at("stand_in_fences"));
  for (const json::value& gain : saved.at("gains").as_array()) {
    pool.gains.push_back({.fences = fences_from_json(gain.at("fences"))});
    for (const json::value& ring : gain.at("before").as_array())
      pool.gains.back().before.push_back(ring_at(ring));
  }
  pool.has_leftovers = saved.at("has_leftovers").as_bool();
  pool.edits = saved.at("edits").to_number<uint64_t>();
  check_fences(pool);
  return pool;
}

}  // namespace mcring::cluster
