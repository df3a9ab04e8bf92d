#include "control/fence_check.h"

#include "backend/internal_call.h"
#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

constexpr Duration kPauseAfterFailure = 10ms;
constexpr Duration kPauseWithoutCas = 1s;

Task<> notice_emptying(Backend& backend) {
  Leftovers& leftovers = backend.server().leftovers;
  const Time asked_at = backend.context().now();
  const std::optional<protocol::Stats> stats = co_await read_stats(backend);
  if (!stats) co_return;
  if (stats->get("curr_items") == "0") co_return leftovers.on_emptied(asked_at);
  const std::optional<Time> started =
      co_await empty_start_after(backend, *stats, asked_at, leftovers.oldest_fenced());
  if (started) leftovers.on_emptied(*started);
}

}  // namespace

Task<> check_fences(Context& context, std::shared_ptr<Server> server, Dial dial) {
  Backend backend(context, server, std::move(dial));
  Leftovers& leftovers = server->leftovers;
  const auto is_questioned = [&leftovers] { return leftovers.is_questioned(); };
  bool has_warned = false;
  // An ejected server is questioned again when it returns.
  while (!server->health.is_ejected() && (is_questioned() || leftovers.has_unnoted_fences())) {
    const uint64_t epoch = leftovers.epoch();
    co_await notice_emptying(backend);
    std::optional<uint64_t> cas = 0;
    if (leftovers.has_fences()) cas = co_await read_present_cas(backend);
    if (!cas) {
      co_await Sleep(context.scheduler, kPauseAfterFailure);
      continue;
    }
    leftovers.conclude_check(epoch, *cas);
    if (is_questioned() || !leftovers.has_unnoted_fences()) continue;
    if (!std::exchange(has_warned, true)) {
      log::warning(
          "{} is full, or runs without CAS values (-C), so its old copies cannot be told from new items; "
          "keys that return to it miss until it is flushed or `mcring rebalance` has run",
          server->title());
    }
    co_await poll_until(context.scheduler, kPauseWithoutCas, is_questioned);
  }
}

Task<std::optional<Time>> empty_start_after(Backend& backend, const protocol::Stats& stats, Time asked_at,
                                            Time since) {
  // memcached's uptime starts at 2, which errs on the safe side.
  const std::optional<uint32_t> uptime = protocol::to_number<uint32_t>(stats.get("uptime"));
  if (!uptime) co_return std::nullopt;
  const Time started = asked_at - std::chrono::seconds(*uptime) - 1s;
  if (started < since) co_return std::nullopt;
  // With -e, items survive a restart.
  const std::optional<protocol::Stats> settings = co_await read_stats(backend, " settings");
  if (settings && (settings->get("memory_file").empty() || settings->get("memory_file") == "(null)"))
    co_return started;
  co_return std::nullopt;
}

}  // namespace mcring
