#include <regex>

#include "cluster/steps.h"
#include "fuzz/targets.h"
#include "topology/planner.h"

namespace mcring::fuzz {
namespace {

void serve_by(const cluster::View& view) {
  const Planner planner{.threads = 1, .wake_monitor = [](Server&) {}};
  config::Config config;
  for (const auto& [name, pool] : view.pools) config.pools.emplace_back().name = name;
  const Transition transition = planner.plan(config, {}, Time() + 1h, {view.pools, view.founded});
  for (const auto& pool : transition.steps.back()) {
    for (const char* key : {"a", "b", "c", "d"}) {
      const Locations locations = pool->locations_of(key);
      require(locations.size() >= pool->copies, "every copy has a location");
      for (const Location& location : locations) {
        const Target& target = location.target;
        require(!target.server || pool->agreed->phase_of(*target.server) != Phase::out,
                "no call goes to a server that is out");
        require(!target.server || target.is_home() || target.is_former_owner || target.fence != nullptr,
                "a stand-in has a fence");
      }
    }
  }
}

template <typename Read>
void read_and_write(std::string_view input, const Read& read) {
  std::string text;
  try {
    text = encode(read(input));
  } catch (const cluster::Unreadable&) {
    return;
  }
  require(encode(read(text)) == text, "what one member writes, the next one reads");
}

}  // namespace

// The input is tried as each kind of value in etcd.
void view(std::string_view input) {
  static const std::regex large_ring(R"re("(vnodes|weight)"\s*:\s*[0-9.]+([0-9]{3}|[eE]))re");
  if (std::regex_search(input.begin(), input.end(), large_ring)) return;  // too slow to be worth it
  cluster::Reader reader;
  read_and_write(input, [&reader](std::string_view text) {
    cluster::View found = reader.view(text);
    serve_by(found);
    return found;
  });
  read_and_write(input, [&reader](std::string_view text) { return reader.record(text); });
  read_and_write(input, cluster::Reader::note);
  read_and_write(input, cluster::Reader::deletes);
  read_and_write(input, cluster::Reader::roll);
}

}  // namespace mcring::fuzz
