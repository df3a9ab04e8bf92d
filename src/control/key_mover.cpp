#include "control/key_mover.h"

#include "pool/key_op.h"
#include "pool/markers.h"

namespace mcring {
namespace {

size_t index_among(const Locations& locations, const PoolSnapshot& snapshot, const Server& source) {
  const auto is_source = [&](const Location& location) {
    return snapshot.known[location.target.owner]->is_alias_of(source);
  };
  return static_cast<size_t>(std::ranges::find_if(locations, is_source) - locations.begin());
}

// A marker shows a change under way, which leaves the item on its copies and nowhere else.
bool is_being_changed(KeyOp& op, const Location& from, KeyAction action) {
  return is_marked(from) || (action == KeyAction::stays && std::ranges::any_of(op.copies(), is_marked));
}

}  // namespace

KeyAction action_for(const PoolSnapshot& snapshot, const Server& source, const Locations& locations) {
  if (std::ranges::any_of(locations, [](const Location& location) {
        return location.is_copy() && !location.target.is_home();
      }))
    return KeyAction::blocked;
  const size_t index = index_among(locations, snapshot, source);
  if (index == locations.size() || locations[index].role == Location::Role::leftover)
    return KeyAction::leftover;
  return locations[index].is_copy() ? KeyAction::stays : KeyAction::moves;
}

Task<> move_key(const PoolView& start, const Server& source, std::string_view key, bool is_last_chance,
                Moved& total) {
  KeyOp op(start, key);
  ++total.failures;  // This is taken back when the key is done.
  if (!co_await op.lock()) co_return;
  const PoolView& pool = op.pool();
  const PoolSnapshot& snapshot = pool.snapshot();
  const auto known = std::ranges::find(snapshot.known, &source, &std::shared_ptr<Server>::get);
  if (known == snapshot.known.end()) co_return;

  const auto index = static_cast<uint32_t>(known - snapshot.known.begin());
  const Locations old_copy(1, Location{{index, index}});
  Locations& locations = op.locations();
  locations.resize(snapshot.copies);
  locations.push_back(old_copy[0]);
  if (!co_await await_identities(pool, locations)) co_return;
  locations = snapshot.locations_of(key);
  const KeyAction action = action_for(snapshot, source, locations);
  if (action == KeyAction::blocked || !snapshot.is_calm()) co_return;
  if (action != KeyAction::leftover) {
    Location& from = locations[index_among(locations, snapshot, source)];
    // A copy never replaces an item, so a single one can be tried without probing first.
    if (action == KeyAction::moves && snapshot.copies == 1 && from.target.fence == nullptr)
      std::tie(locations[0].presence, from.presence) = std::pair(Presence::lacks, Presence::has);
    const ReadRepair repair = co_await op.repair(lock_timeout(pool));
    total.leftovers += from.target.fence != nullptr && from.presence == Presence::lacks ? 1 : 0;
    total.keys += repair.bytes ? 1 : 0;
    total.bytes += repair.bytes.value_or(0);
    if (repair.is_stuck && !is_last_chance && action == KeyAction::moves) {
      total.stuck.emplace_back(key);
      --total.failures;
      co_return;
    }
    if (is_being_changed(op, from, action)) {
      --total.failures;
      co_return;
    }
    const bool is_home = std::ranges::all_of(op.copies(), has_item);
    if (!is_home && !repair.is_stuck && from.presence != Presence::lacks) co_return;
  }
  if (action != KeyAction::stays) {
    if (!may_copy(pool)) co_return;
    if (!co_await remove_from(pool, key, old_copy)) co_return;
    total.leftovers += action == KeyAction::leftover ? 1 : 0;
  }
  --total.failures;
}

}  // namespace mcring
