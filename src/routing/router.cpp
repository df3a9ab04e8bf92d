#include "routing/router.h"

#include "protocol/request_writer.h"
#include "routing/stand_in.h"

namespace mcring::routing {

using protocol::Effect;

Router::Router(Context& context, std::shared_ptr<const PoolPlan> plan, Backends& backends)
    : context_(context), plan_(std::move(plan)), tally_(plan_->state->counters.of_thread(context.index)) {
  for (const std::shared_ptr<Server>& server : plan_->servers) {
    backends_.push_back(backends.to(server));
    backends_.back()->set_timeout(settings().timeout);
    if (settings().preconnect && server->outage() == 0) backends_.back()->connect();
  }
}

bool Router::send(Call& call, const Target& target) const {
  const protocol::Request& request = call.request;
  Server& owner = *plan_->servers[target.owner];
  if (!target.server) {
    owner.on_undelivered(request, context_.loop.now());
    call.fail(Failure::ejected);
    return true;
  }

  const std::shared_ptr<Backend>& backend = backends_[*target.server];
  if (const Server& server = backend->server(); server.has_debts()) {
    const Ledger::Standing standing = server.standing(request.key);
    // A write waits for a repair that is under way, which would otherwise delete what it stores.
    if (standing == Ledger::Standing::repairable && request.effect != Effect::none && server.is_answering() &&
        !backend->is_late())
      return false;
    // Whatever depends on the old item cannot run. The rest can: the key stays in the ledger.
    if (standing != Ledger::Standing::clean && request.effect != Effect::overwrite) {
      if (request.spec().reads) {
        make_miss(call, context_.memory);
        call.answer();
      } else {
        call.fail(Failure::in_doubt);
      }
      return true;
    }
  }

  if (target.outage == 0) {
    backend->send(call);
    return true;
  }
  const auto ttl_cap =
      static_cast<int32_t>(std::chrono::ceil<std::chrono::seconds>(settings().failover_ttl).count());
  const bool sent = send_to_stand_in(call, backend, owner, target.outage, ttl_cap);
  if (sent) tally_.add(telemetry::PoolStat::failovers);
  return sent;
}

void Router::on_given_up(const protocol::Request& request) const {
  if (backends_.empty()) return;
  const Target target = target_of(request.key);
  for (const uint32_t server : {target.owner, target.server.value_or(target.owner)}) {
    plan_->servers[server]->on_undelivered(request, context_.loop.now());
  }
}

void make_miss(Call& call, memory::Pool& pool) {
  call.failure = Failure::none;
  call.code = protocol::Code::end;
  call.reply = {};
  if (call.request.spec().syntax != protocol::Syntax::meta) return;
  call.code = protocol::Code::en;
  call.reply = memory::Buffer(pool, line_bound(call.request));
  protocol::Pen pen{call.reply.space().data()};
  write_miss(pen, call.request);
  call.reply.commit(static_cast<size_t>(pen.at - call.reply.space().data()));
}

}  // namespace mcring::routing
