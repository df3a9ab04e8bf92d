#include "placement/detect.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <csignal>
#include <set>

#include "cli/commands.h"
#include "cli/common.h"
#include "config/addresses.h"
#include "config/keys.h"
#include "os/metadump.h"

namespace mcring::cli {
namespace {

using namespace std::chrono_literals;
using placement::KeySample;
using placement::Match;

constexpr size_t kFewestKeys = 30;
constexpr size_t kShown = 6;
constexpr int kTriesWhileBusy = 50;

// The pool keys that ask for this placement.
std::vector<std::string> lines_for(placement::Spec spec) {
  spec.hash = &hash_of(spec);
  return config::placement_lines(spec);
}

std::string settings_of(const Match& match) {
  return fmt::format("{}{}{}{}", fmt::join(lines_for(match.spec), ", "),
                     match.uses_names ? "" : ", without server names",
                     match.changes_order ? ", in another order" : "",
                     match.estimates_weights ? ", with estimated weights" : "");
}

void print_advice(const config::Config& config, const config::Pool& pool, const Match& best) {
  fmt::print("\nPaste into pool {}{}:\n", pool.name,
             config.format == config::Format::twemproxy ? ", after `mcring convert`" : "");
  for (const std::string& line : lines_for(best.spec)) fmt::print("    {}\n", line);
  if (!best.uses_names) {
    fmt::print("and remove the servers' names.\n");
  } else if (best.members != pool.servers) {
    fmt::print("    servers:\n");
    for (const placement::Member& server : best.members)
      fmt::print("      - {}\n", config::show_member(server));
  }
  if (best.estimates_weights)
    fmt::print("\nThe weights are estimates, so take mcrouter's own if you have its file.\n");
  if (lines_for(pool.placement) == lines_for(best.spec) && best.members == pool.servers)
    fmt::print("\nThe file already places keys this way.\n");
}

// Why the pool's keys cannot show a placement, or nothing if they can.
std::string_view reason_to_skip(const config::Config& config, const config::Pool& pool) {
  if (pool.copies == config::kAllCopies) return "every server has every key";
  if (!pool.listen.empty()) return {};
  if (pool.servers.size() == 1) return "it has one server";
  const auto stands_in_for = [&pool](const config::Pool& other) { return other.gutter.name == pool.name; };
  return std::ranges::any_of(config.pools, stands_in_for) ? "a gutter has keys only during an outage" : "";
}

std::vector<KeySample> sample(const config::Pool& pool, size_t from_each, size_t& servers_with_keys) {
  std::vector<KeySample> samples;
  std::set<std::string> asked;
  for (uint32_t i = 0; i < pool.servers.size(); ++i) {
    const placement::Member& server = pool.servers[i];
    if (!asked.insert(server.address.text()).second) continue;
    const size_t before = samples.size();
    const Metadump dump{.address = server.address,
                        .location = server.address,
                        .keyring = pool.keyring,
                        .timeout = std::max<config::Duration>(pool.timeout, 5s),
                        .is_exhaustive = false,
                        .on_key =
                            [&](std::string_view key, uint32_t /*bytes*/) {
                              samples.push_back({std::string(key), i});
                              return samples.size() - before < from_each;
                            },
                        .keeps_waiting = [](int tries) { return tries < kTriesWhileBusy; }};
    if (const std::string error = dump.run(); !error.empty())
      fmt::print(stderr, "cannot sample server {}: {}\n", server.title(), error);
    if (samples.size() > before) ++servers_with_keys;
  }
  return samples;
}

bool detect_pool(const config::Config& config, const config::Pool& pool, size_t from_each) {
  size_t servers_with_keys = 0;
  const std::vector<KeySample> samples = sample(pool, from_each, servers_with_keys);
  if (samples.size() < kFewestKeys || servers_with_keys < 2) {
    fmt::print(stderr,
               "pool {}: found {} keys on {} servers, and telling placements apart takes {} on two or more; "
               "run this against a warm fleet\n",
               pool.name, samples.size(), servers_with_keys, kFewestKeys);
    return false;
  }

  const std::vector<Match> found = explain(samples, pool.servers, pool.placement);
  fmt::print("pool {}: sampled {} keys from {} servers\n", pool.name, samples.size(), servers_with_keys);
  std::vector<std::vector<std::string>> rows{{"matched", "settings"}};
  for (size_t i = 0; i < found.size() && (i < kShown || found[i].matched == found[0].matched); ++i) {
    rows.push_back({fmt::format("{:5.1f}%", 100 * found[i].matched), settings_of(found[i])});
  }
  fmt::print("{}", table(rows, 2));

  // Leftovers from an earlier ring keep a true placement below 100%, and luck puts a false one near 1/N.
  const Match& best = found[0];
  const double chance = 1.0 / static_cast<double>(servers_with_keys);
  if (best.matched < chance + (1 - chance) * 0.6) {
    fmt::print(stderr,
               "pool {}: no placement explains where the keys are; check that the file has the same servers, "
               "weights and spelling of addresses as the clients, and any hash_salt, hash_seed or hash_stop "
               "that they use, and that they hash the whole key\n",
               pool.name);
    return false;
  }
  print_advice(config, pool, best);
  if (found[1].matched == best.matched) {
    fmt::print(
        "\nSeveral settings do equally well on this fleet. They can differ once servers change, so if other "
        "clients\n"
        "will share the fleet, choose the one that is named after them.\n");
  }
  return true;
}

}  // namespace

int detect(const Options& options) {
  config::Config config = load_config(options.file);
  config::Report report(options.file);
  security::load_keyrings(config, security::Purpose::reach_servers, report);
  if (report.failed()) throw UserError{report.errors()};
  static_cast<void>(std::signal(SIGPIPE, SIG_IGN));  // OpenSSL's writes would raise it
  bool explained = true;
  for (const config::Pool* pool : select_pools(config, options.pool)) {
    if (const std::string_view reason = reason_to_skip(config, *pool); !reason.empty()) {
      fmt::print("pool {}: not sampled, since {}\n", pool->name, reason);
    } else {
      explained &= detect_pool(config, *pool, options.samples);
    }
  }
  return explained ? 0 : 1;
}

}  // namespace mcring::cli
