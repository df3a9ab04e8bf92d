#include "pool/pool_view.h"

namespace mcring {

PoolView::PoolView(Context& context, std::shared_ptr<const PoolSnapshot> snapshot, Backends& backends)
    : context_(context), snapshot_(std::move(snapshot)), tally_(state().counters.of_thread(context.index)) {
  for (const auto& server : snapshot_->known) {
    Backend& backend = *backends_.emplace_back(backends.to(server));
    backend.reconfigure(server->timeout);
    if (settings().preconnect && !server->is_ejected() && context.is_worker()) backend.connect();
  }
}

void PoolView::note_undelivered(const protocol::Request& request, const Target& target) const {
  server(target.owner).repair.on_undelivered(request, now());
  if (target.server && !target.is_home()) server(*target.server).repair.on_undelivered(request, now());
}

void PoolView::note_undelivered(const protocol::Request& request) const {
  if (!snapshot_->placement || request.effect != Effect::overwrite) return;
  for (const Location& location : snapshot_->locations_of(request.key))
    note_undelivered(request, location.target);
}

void PoolViews::adopt(const Topology& topology) {
  auto before = std::exchange(views_, {});
  by_name_.clear();
  routes_ = topology.routes;
  have_servers_in_common_ = false;
  std::map<std::string, const PoolSnapshot*> users;
  const bool are_linked = !routes_->is_empty() || std::ranges::any_of(topology, [](const auto& pool) {
    return pool->settings.mirror.is_set() || !pool->settings.also_invalidate.empty();
  });
  for (size_t i = 0; i < topology.size() && are_linked; ++i) {
    for (const auto& server : topology[i]->known)
      have_servers_in_common_ |=
          users.emplace(server->address.text(), topology[i].get()).first->second != topology[i].get();
  }
  for (const auto& snapshot : topology) {
    const std::shared_ptr<PoolView> old = before[snapshot->state.get()];
    std::shared_ptr<PoolView>& view = views_[snapshot->state.get()];
    view =
        old && old->snapshot_ == snapshot ? old : std::make_shared<PoolView>(context_, snapshot, backends_);
    if (old && old != view) old->successor_ = view;
    by_name_[snapshot->settings.name] = view;
  }
}

std::shared_ptr<const PoolView> PoolViews::named(std::string_view name) const {
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? nullptr : found->second;
}

}  // namespace mcring
