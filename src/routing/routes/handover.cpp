#include "routing/routes/handover.h"

#include "routing/routes/items.h"

namespace mcring::routing {

Task<std::optional<Target>> take_over(Errand& errand) {
  const protocol::Request& request = errand.request();
  if (request.effect != protocol::Effect::overwrite || !request.spec().has_block) {
    co_await mend(errand.router(), errand.key(), errand.places(), protocol::token_of(request));
    // What looks like a new copy and an old one may be one item, seen at two addresses.
    if (std::ranges::count_if(errand.places(), has_item) > 1) {
      co_await await_identities(errand.router(), errand.places());
      errand.drop_aliases();
    }
  }
  Places& places = errand.places();
  if (const auto holder = std::ranges::find_if(places, has_item);
      holder != places.end() && !holder->is_copy()) {
    const Target target = holder->target;
    places.erase(holder);
    co_await remove_from(errand.router(), errand.key(), places);
    co_return target;
  }
  for (const Place& former : errand.former_owners()) {
    Server& server = errand.router().server(former.target.owner);
    for (const Place& copy : errand.copies()) {
      if (!former.target.server && copy.target.is_home())
        server.end_lodging(errand.key(), errand.router().server(copy.target.owner));
    }
  }
  co_await remove_from(errand.router(), errand.key(), errand.former_owners());
  co_return std::nullopt;
}

Task<bool> remove_from(const Router& router, std::string_view key, std::span<const Place> places) {
  std::vector<OwnCall> calls(places.size());
  Replies replies(router.context());
  for (size_t i = 0; i < places.size(); ++i) {
    calls[i].delete_item(key);
    if (places[i].sight != Place::Sight::failed)
      ask(replies, router, calls[i], places[i].target);  // no second timeout
  }
  co_await replies;
  bool all = true;
  for (size_t i = 0; i < places.size(); ++i) {
    if (calls[i].succeeded()) continue;
    note_undelivered(router, calls[i].request, places[i].target);
    all = false;
  }
  co_return all;
}

}  // namespace mcring::routing
