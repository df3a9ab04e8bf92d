#include "pool/handover.h"

#include "pool/item_ops.h"

namespace mcring {

Task<std::optional<Target>> migrate_for_write(KeyOp& op) {
  const protocol::Request& request = op.request();
  if (request.effect != protocol::Effect::overwrite || !request.spec().has_block) {
    co_await read_repair(op.router(), op.key(), op.locations(), protocol::token_of(request));
    // What looks like a new copy and an old one may be one item, seen at two addresses.
    if (std::ranges::count_if(op.locations(), has_item) > 1) {
      co_await await_identities(op.router(), op.locations());
      op.drop_aliases();
    }
  }
  Locations& locations = op.locations();
  if (const auto holder = std::ranges::find_if(locations, has_item);
      holder != locations.end() && !holder->is_copy()) {
    const Target target = holder->target;
    locations.erase(holder);
    co_await remove_from(op.router(), op.key(), locations);
    co_return target;
  }
  for (const Location& former : op.former_owners()) {
    Server& server = op.router().server(former.target.owner);
    for (const Location& copy : op.copies()) {
      if (!former.target.server && copy.target.is_home())
        server.repair.forget_failover_copy(op.key(), op.router().server(copy.target.owner).repair);
    }
  }
  co_await remove_from(op.router(), op.key(), op.former_owners());
  co_return std::nullopt;
}

Task<bool> remove_from(const Router& router, std::string_view key, std::span<const Location> locations) {
  std::vector<InternalCall> calls(locations.size());
  CallGroup group(router.context());
  for (size_t i = 0; i < locations.size(); ++i) {
    calls[i].delete_item(key);
    if (locations[i].presence != Location::Presence::failed)
      ask(group, router, calls[i], locations[i].target);  // no second timeout
  }
  co_await group;
  bool all = true;
  for (size_t i = 0; i < locations.size(); ++i) {
    if (calls[i].succeeded()) continue;
    note_undelivered(router, calls[i].request, locations[i].target);
    all = false;
  }
  co_return all;
}

}  // namespace mcring
