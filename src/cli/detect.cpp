#include "placement/detect.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <csignal>
#include <set>

#include "cli/commands.h"
#include "cli/common.h"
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
std::vector<std::string> lines_for(const placement::Spec& spec) {
  const config::Pool defaults;
  config::Pool pool;
  pool.placement = spec;
  pool.placement.hash = &hash_of(spec);
  std::vector<std::string> lines;
  for (const std::string_view name :
       {"placement", "hash", "hash_tag", "vnodes", "label_format", "key_type"}) {
    const config::Key<config::Pool>& key = config::pool_key(name);
    if (name == "placement" || key.show(pool) != key.show(defaults))
      lines.push_back(fmt::format("{}: {}", name, key.show(pool)));
  }
  return lines;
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
    rows.push_back({fmt::format("{:5.1f}%", 100 * found[i].matched),
                    fmt::format("{}{}", fmt::join(lines_for(found[i].spec), ", "),
                                found[i].uses_names ? "" : ", without server names")});
  }
  fmt::print("{}", table(rows, 2));

  // Leftovers from an earlier ring keep a true placement below 100%, and luck puts a false one near 1/N.
  const Match& best = found[0];
  const double chance = 1.0 / static_cast<double>(servers_with_keys);
  if (best.matched < chance + (1 - chance) * 0.6) {
    fmt::print(stderr,
               "pool {}: no placement explains where the keys are; check that the file has the same servers, "
               "weights and spelling of addresses as the clients, and that they hash the whole key\n",
               pool.name);
    return false;
  }
  fmt::print("\nPaste into pool {}{}:\n", pool.name,
             config.format == config::Format::twemproxy ? ", after `mcring convert`" : "");
  for (const std::string& line : lines_for(best.spec)) fmt::print("    {}\n", line);
  if (!best.uses_names) fmt::print("and remove the servers' names.\n");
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
  for (const config::Pool* pool : select_pools(config, options.pool))
    explained &= detect_pool(config, *pool, options.samples);
  return explained ? 0 : 1;
}

}  // namespace mcring::cli
