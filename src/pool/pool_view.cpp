#include "pool/pool_view.h"

#include "pool/direct.h"
#include "pool/key_op.h"
#include "pool/refill.h"
#include "pool/replicas.h"
#include "routes/hot_cache.h"

namespace mcring {

Router::Router(Context& context, std::shared_ptr<const PoolSnapshot> snapshot, Backends& backends)
    : context_(context),
      snapshot_(std::move(snapshot)),
      tally_(snapshot_->state->counters.of_thread(context.index)),
      cache_(settings().cache_ttl > 0s ? std::make_unique<HotCache>(*this) : nullptr),
      refill_(snapshot_->copies > 1 ? std::make_unique<Refill>(*this) : nullptr),
      is_plain_(!cache_ && !snapshot_->has_had_replicas),
      until_sample_(HotKeys::next_gap(context.random)) {
  for (const std::shared_ptr<Server>& server : snapshot_->known) {
    backends_.push_back(backends.to(server));
    backends_.back()->reconfigure(settings().timeout);
    if (settings().preconnect && !server->is_ejected() && context.is_worker()) backends_.back()->connect();
  }
}

Router::~Router() = default;

std::shared_ptr<const Router> Router::latest() const {
  const Router* router = this;
  while (router->successor_) router = router->successor_.get();
  return router->shared_from_this();
}

Route Router::route_of_read(const protocol::Request& request) const {
  if (cache_ && cache_->takes(request)) return {Route::Way::cache};
  return route_to_a_copy(*this, request);
}

bool Router::send(Call& call, const Route& route, const Server* suspect) const {
  if (route.way == Route::Way::direct) {
    call.spares_item = call.request.effect == protocol::Effect::modify;
    return send_direct(*this, call, route.target);
  }
  if (route.way == Route::Way::cache) {
    cache_->serve(call);
  } else {
    send_multi_copy(*this, call, suspect);
  }
  return true;
}

void Router::on_given_up(const protocol::Request& request) const {
  if (!snapshot_->placement || request.effect != protocol::Effect::overwrite) return;
  for (const Location& location : snapshot_->locations_of(request.key))
    note_undelivered(*this, request, location.target);
}

void Router::observe(const Call& call) const {
  const protocol::Request& request = call.request;
  if (!is_plain_) --until_sample_;
  const bool sampled = until_sample_ == 0;
  if (sampled) until_sample_ = HotKeys::next_gap(context_.random);
  if (request.key.empty()) return;
  if (refill_ && request.spec().reads && call.succeeded() && !is_miss(call.code))
    refill_->on_hit(request.key);
  if (!sampled) return;
  const bool hot = snapshot_->state->hot_keys.sample(
      context_.index, request.key, call.reply.size() + request.value_length, context_.now());
  if (hot && cache_) cache_->admit(request.key);
}

}  // namespace mcring
