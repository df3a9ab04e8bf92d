#include "pool/handover.h"

#include "pool/old_copies.h"

namespace mcring {

Task<std::optional<Target>> migrate_for_write(ClientOp& op) {
  const protocol::Request& request = op.request();
  if (!replaces_item(request)) {
    co_await read_repair(op.pool(), op.key(), op.locations(), protocol::token_of(request));
    // What looks like a new copy and an old one may be one item, seen at two addresses.
    if (std::ranges::count_if(op.locations(), has_item) > 1) {
      co_await await_identities(op.pool(), op.locations());
      op.drop_aliases();
    }
  }
  Locations& locations = op.locations();
  if (const auto holder = std::ranges::find_if(locations, has_item);
      holder != locations.end() && !holder->is_copy()) {
    const Target target = holder->target;
    locations.erase(holder);
    co_await remove_from(op.pool(), op.key(), locations);
    co_return target;
  }
  for (const Location& former : op.former_owners()) {
    Server& server = op.pool().server(former.target.owner);
    for (const Location& copy : op.copies()) {
      if (!former.target.server && copy.target.is_home())
        server.repair.forget_failover_copy(op.key(), op.pool().server(copy.target.owner).repair);
    }
  }
  co_await remove_from(op.pool(), op.key(), op.former_owners());
  co_return std::nullopt;
}

}  // namespace mcring
