#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <csignal>
#include <thread>

#include "cli/common.h"
#include "cli/control.h"
#include "protocol/words.h"

namespace mcring::cli {
namespace {

using namespace std::chrono_literals;
namespace json = boost::json;

constexpr auto kLookEvery = 100ms;
constexpr int kLooksPerLine = 20;  // where there is no terminal to redraw
constexpr size_t kBarWidth = 24;

volatile std::sig_atomic_t interrupted = 0;

std::string megabytes(double bytes) { return fmt::format("{:.1f} MB", bytes / 1e6); }

std::string progress_line(const json::value& run, bool has_bar) {
  const auto field = [&run](std::string_view name) { return number(run, name); };
  // Servers that have yet to be listed are taken to be like the others.
  const double expected = field("keys_found") * field("sources") / std::max(field("sources_listed"), 1.0);
  const double part =
      run.at("state") == "done" ? 1 : std::min(field("keys_done") / std::max(expected, 1.0), 1.0);
  const double seconds = std::max(field("seconds"), 0.001);
  const std::string bar =
      fmt::format("[{:<{}}] ", std::string(static_cast<size_t>(part * kBarWidth), '#'), kBarWidth);
  return fmt::format("{}{:3.0f}%  {:.0f}/{:.0f} keys  {}  {:.0f} keys/s  {}/s  {}", has_bar ? bar : "",
                     100 * part, field("keys_done"), field("keys_found"), megabytes(field("bytes_moved")),
                     field("keys_done") / seconds, megabytes(field("bytes_moved") / seconds),
                     part > 0 ? fmt::format("{:.0f} s left", seconds * (1 - part) / part) : "listing");
}

// Null if the pool has gone.
json::value follow(const Control& proxy, const std::string& pool, const std::string& query) {
  const bool terminal = isatty(STDERR_FILENO) != 0;
  for (int looks = 1;; ++looks) {
    if (interrupted != 0) proxy.ask("POST /rebalance/stop" + query);
    const json::value pools = proxy.get("/rebalance.json");
    const json::value* run = pools.as_object().if_contains(pool);
    if (run == nullptr) {
      if (terminal && looks > 1) fmt::print(stderr, "\r\x1b[K");
      return nullptr;
    }
    const bool ended = run->at("state") != "running";
    if (terminal) {
      fmt::print(stderr, "\r{}\x1b[K{}", progress_line(*run, true), ended ? "\n" : "");
    } else if (ended || looks % kLooksPerLine == 0) {
      fmt::print(stderr, "{}\n", progress_line(*run, false));
    }
    if (ended) return *run;
    std::this_thread::sleep_for(kLookEvery);
  }
}

bool rebalance_pool(const Control& proxy, const std::string& pool, bool is_leaving, bool dry_run) {
  const std::string query = "?pool=" + protocol::percent_encoded(pool);
  const Control::Answer answer =
      proxy.ask(fmt::format("POST /rebalance/{}{}", dry_run ? "dry-run" : "start", query));
  const json::value run = answer.ok ? follow(proxy, pool, query) : nullptr;
  const bool done = run.is_object() && run.at("state") == "done";
  // The proxy drops a pool that has left the file as soon as its handover ends, which a rebalance brings
  // about.
  if (!done && is_leaving && !proxy.get("/rebalance.json").as_object().contains(pool)) {
    fmt::print("pool {}: its handover has ended, and its servers may be switched off\n", pool);
    return true;
  }
  if (run.is_null()) {
    fmt::print(stderr, "{}", answer.ok ? fmt::format("pool {} has been removed\n", pool) : answer.body);
    return false;
  }
  fmt::print("pool {}: {} {:.0f} keys ({}) and {} {:.0f} leftovers\n", pool, dry_run ? "would move" : "moved",
             number(run, "keys_moved"), megabytes(number(run, "bytes_moved")), dry_run ? "delete" : "deleted",
             number(run, "keys_deleted"));
  const double rest = number(run, "keys_done") - number(run, "keys_moved") - number(run, "keys_deleted");
  if (done && !dry_run && rest > 0)
    fmt::print(
        "pool {}: another {:.0f} had been copied already, had expired, or were marked stale and dropped\n",
        pool, rest);
  for (const json::value& note : run.at("notes").as_array())
    fmt::print(done ? stdout : stderr, "{}\n", note.as_string().c_str());
  if (!done)
    fmt::print(stderr, "pool {}: the rebalance {} before its end; it is safe to run again\n", pool,
               text(run, "state"));
  return done;
}

}  // namespace

int rebalance(const Options& options) {
  const Control proxy(options);
  const json::value known = proxy.get("/rebalance.json");
  std::vector<std::string> pools;
  for (const auto& pool : known.as_object()) pools.emplace_back(pool.key());
  if (!options.pool.empty()) {
    if (std::ranges::count(pools, options.pool) == 0)
      throw UserError{{fmt::format(
          "the proxy has no pool {}; use one of: {}. A gutter or a zone goes with the pool that names it",
          options.pool, fmt::join(pools, ", "))}};
    pools.clear();
    if (const json::value* sources = known.at(options.pool).as_object().if_contains("takes_from")) {
      for (const json::value& source : sources->as_array()) pools.emplace_back(source.as_string());
    }
    pools.push_back(options.pool);
  }
  std::erase_if(
      pools, [&known](const std::string& pool) { return known.at(pool).as_object().contains("keeps_keys"); });
  if (pools.empty())
    fmt::print("pool {}: it has no servers, and no keys are on their way to its pools\n", options.pool);
  for (const int signal : {SIGINT, SIGTERM})
    static_cast<void>(std::signal(signal, [](int) { interrupted = 1; }));
  bool succeeded = true;
  for (const std::string& pool : pools) {
    const bool is_leaving = known.at(pool).as_object().contains("leaving");
    succeeded &= interrupted == 0 && rebalance_pool(proxy, pool, is_leaving, options.dry_run);
  }
  return succeeded ? 0 : 1;
}

}  // namespace mcring::cli
