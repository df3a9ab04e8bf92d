#pragma once

#include <boost/algorithm/string/replace.hpp>

#include "integration/scaling.h"
#include "support/http.h"
#include "support/recorded_load.h"
#include "support/settings.h"

namespace mcring::testing {

// Eight real servers, and a proxy whose pools each test writes out. In that text @0 to @7 are the servers,
// @main is the listener that clients use, and @other is a second one. Each line is a pool.
class LinkedPools : public FiveServers {
 protected:
  using Lines = std::vector<std::string>;

  Memcached& server(size_t index) {
    return index < servers_.size() ? servers_[index] : more_[index - servers_.size()];
  }

  std::string file(const Lines& pools) {
    std::string text;
    for (const std::string& line : layout_.top_keys) text += line + "\n";
    text += "pools:\n";
    for (const std::string& line : pools)
      text +=
          fmt::format("  {}, {}}}\n", line.substr(0, line.size() - 1), without_idle_probes(timings_, ", "));
    for (size_t i = 0; i < servers_.size() + more_.size(); ++i)
      boost::replace_all(text, fmt::format("@{}", i), '"' + server(i).address().text() + '"');
    boost::replace_all(text, "@main", layout_.listen.text());
    return boost::replace_all_copy(text, "@other", other_.text());
  }
  Wire serve(const Lines& pools, const std::vector<std::string>& environment = {}) {
    return proxy_.emplace(file(pools), layout_.listen, std::vector<std::string>(), environment).connect();
  }
  std::string edit(const Lines& pools) {
    std::string log = proxy_->reload(file(pools));
    EXPECT_THAT(log, HasSubstr("reloaded"));
    return log;
  }
  void expect_failures() { timings_ = kHasty + ", " + kQuickProbes; }

  boost::json::value status(const std::string& pointer) const {
    return http(admin_, "GET /status.json").json().at_pointer("/pools/" + pointer);
  }
  uint64_t count(const std::string& pointer) const { return status(pointer).to_number<uint64_t>(); }
  bool is_handing_over(const std::string& pool) const {
    const boost::json::value routes = status(pool + "/routes");
    return routes.is_object() && routes.as_object().contains("handover_seconds_left");
  }
  std::optional<std::string> stored_on(size_t index, const std::string& name) {
    return server(index).connect().get(name);
  }
  uint64_t items_on(std::initializer_list<size_t> indexes) {
    uint64_t total = 0;
    for (const size_t index : indexes) total += server(index).stat("curr_items");
    return total;
  }
  // Sends requests until the pool has given its server up.
  void notice_failure(const std::string& pool, size_t position, const std::string& key_prefix = "probe") {
    Wire client = proxy_->connect();
    size_t number = 0;
    wait_until("it is ejected", [&] {
      client.set(fmt::format("{}{}", key_prefix, ++number), "v");
      return status(fmt::format("{}/servers/{}/state", pool, position)) != "up";
    });
  }
  void wait_until_repaired(const std::string& pool) const {
    wait_until("all is repaired", [&] {
      const boost::json::value listed = status(pool + "/servers");
      return std::ranges::all_of(listed.as_array(), [](const boost::json::value& one) {
        return one.at("state") == "up" && one.at("ledger_keys") == 0;
      });
    });
  }

  // Runs recording clients of keys such as key12 while `meanwhile` does.
  std::vector<Operation> record(const std::function<void(const RecordedLoad&)>& meanwhile) const {
    RecordedLoad load(layout_.listen, {"key", 300}, setting("MCRING_SEED", 1));
    load.wait_for_pipelines(200);
    meanwhile(load);
    return load.finish();
  }

  std::array<Memcached, 3> more_;
  const Address other_ = free_address();
  std::string timings_ = kPatient;
};

}  // namespace mcring::testing
