#include <xxhash.h>

#include <regex>

#include "fuzz/targets.h"
#include "state/state_keeper.h"
#include "support/memory_folder.h"

namespace mcring::fuzz {
namespace {

void add_number(std::string& out, uint64_t number) {
  for (int byte = 0; byte < 4; ++byte) out += static_cast<char>(number >> 8 * byte);
}

// A mutation would rarely get past the checksums, so an input that is not a file itself is a list of records,
// one on each line, and is given its frames here.
std::string file_from(std::string_view input) {
  if (input.starts_with("MCR")) return std::string(input);
  std::string file = journal::file_header();
  while (!input.empty()) {
    const std::string_view payload = input.substr(0, input.find('\n'));
    input.remove_prefix(std::min(payload.size() + 1, input.size()));
    std::string frame;
    add_number(frame, payload.size());
    add_number(frame, XXH3_64bits(payload.data(), payload.size()));
    add_number(frame, XXH3_64bits(frame.data(), frame.size()));
    file.append(frame).append(payload);
  }
  return file;
}

// Starts on the folder with a file of three servers, and stops. Returns the keys in all the ledgers.
size_t start_and_stop(testing::MemoryFolder& folder) {
  Process process(1, memory::kMiB);
  Context context(process, 1, {.wake = [] {}, .submit = [](const std::function<void()>&) {}});
  context.scheduler.set_time(Time() + 1h);
  StateKeeper keeper(context, folder);
  const Planner planner{.threads = 2, .wake_monitor = [](Server&) {}, .journal = &keeper.journal()};
  config::Config config{.pools = {{.name = "main"}}};
  for (const char* host : {"127.17.0.1", "127.17.0.2", "127.17.0.9"})
    config.pools[0].servers.push_back({{host, 11211}});

  const Transition transition = planner.plan(config, keeper.recover(planner, config), context.now());
  transition.configure_servers(context.now());
  transition.raise_fences();
  transition.conclude(context.now());
  const PoolSnapshot& pool = *transition.steps.back()[0];
  for (const char* key : {"a", "b", "c", "d"})
    require(pool.locations_of(key).at(0).target.owner == pool.target_of(key).owner, "every key has a server");
  keeper.save(transition.steps.back());
  keeper.stop();
  context.tasks.clear();
  size_t keys = 0;
  for (const auto& server : pool.known) keys += server->repair.status().pending;
  return keys;
}

}  // namespace

void state(std::string_view input) {
  static const std::regex large_ring(R"re("(vnodes|weight)"\s*:\s*[0-9.]+([0-9]{3}|[eE]))re");
  if (std::regex_search(input.begin(), input.end(), large_ring)) return;  // too slow to be worth it
  for (const std::string_view name : {journal::kJournalFile, journal::kSummaryFile}) {
    testing::MemoryFolder folder;
    folder.bytes_of(name) = file_from(input);
    try {
      const size_t keys = start_and_stop(folder);
      require(start_and_stop(folder) == keys, "what one start saves, the next one reads");
    } catch (const journal::FolderError&) {
      require(input.starts_with("MCRSTATE") && input.substr(8, 4) != journal::file_header().substr(8, 4),
              "only a newer version is refused");
    }
  }
}

}  // namespace mcring::fuzz
