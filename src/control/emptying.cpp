#include "control/emptying.h"

#include "backend/internal_call.h"
#include "control/fence_check.h"
#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring {

Task<bool> Emptying::check(Backend& backend, config::OnOverflow policy, Time since,
                           Ledger::OrphanId last_orphan) {
  Context& context = backend.context();
  // A reload has changed the policy since the overflow.
  if (policy == config::OnOverflow::serve_stale) co_return true;
  if (policy == config::OnOverflow::flush) {
    log::warning("{}: flushing it, as repair.on_overflow says", backend.server().title());
    Call flush{.request = {.command = Command::flush_all}};
    co_return co_await ask(backend, flush);
  }

  const Time asked_at = context.now();
  const std::optional<protocol::Stats> stats = co_await read_stats(backend, "");
  if (!stats) co_return false;
  const auto number = [&stats](std::string_view name) {
    return protocol::to_number<uint64_t>(stats->get(name));
  };
  if (number("curr_items") == 0) co_return true;

  // A server that has restarted may have been refilled by other proxies, so its uptime is checked too.
  const std::optional<Time> restart = co_await empty_start_after(backend, *stats, asked_at, since);
  if (restart) co_return true;

  // To see a flush, this stores a marker and watches cmd_flush. It takes both: the count also rises
  // for a refused or delayed flush, and a marker can also be evicted.
  static const std::string marker = internal_key("marker");
  const uint64_t flushes = number("cmd_flush").value_or(0);
  Call look{.request = {.command = Command::get, .key = marker}};
  if (!co_await ask(backend, look)) co_return false;
  const bool known = baseline_ && baseline_->last_orphan == last_orphan;
  if (known && look.code == Code::end && flushes > baseline_->flushes) co_return true;
  if (!known || look.code == Code::end) {
    Call store = storage_call(context, Command::set, marker);
    baseline_.reset();
    if (co_await ask(backend, store)) baseline_ = {last_orphan, flushes};
  }
  static log::Throttle throttle;
  if (throttle.allows(context.now()) || (!known && baseline_)) {
    log::error(
        "{} answers again but may hold old values, so it stays out; restart it empty or send it flush_all",
        backend.server().title());
  }
  co_return false;
}

}  // namespace mcring
