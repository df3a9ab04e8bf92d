#include "topology/capabilities.h"

#include <fmt/ranges.h>

#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring {

void Capabilities::configure(const config::Pool& pool, std::optional<bool> server_meta) {
  const std::lock_guard lock(mutex_);
  server_meta_ = server_meta;
  copying_settings_.clear();
  if (pool.handover_window > 0s) copying_settings_.emplace_back("handover.window");
  if (pool.rebalance) copying_settings_.emplace_back("handover.rebalance");
  if (pool.copies > 1) copying_settings_.emplace_back("replicas.copies");
  if (pool.cache_ttl > 0s) copying_settings_.emplace_back("hot_keys.cache_ttl");
  update_features();
}

protocol::Features Capabilities::on_version(std::string_view line) {
  const std::lock_guard lock(mutex_);
  version_line_ = protocol::without_ending(line).substr(0, 40);
  update_features();
  return features_;
}

bool Capabilities::on_closed(uint32_t commands, Time now) {
  const uint32_t suspects = commands & protocol::kOptionalCommands & ~answered_;
  // One close may be chance. After the second, the command is not sent for a minute.
  const uint32_t repeated = suspected_.fetch_or(suspects) & suspects;
  if (repeated != 0) lacked_until_ = now + 1min;
  lacked_ |= repeated;
  return suspects != 0;
}

// Works out the features from the server's release and the pool's settings, and logs each setting that the
// server is too old for.
void Capabilities::update_features() {
  using protocol::Feature;
  const std::optional<protocol::Release> release =
      version_line_ ? protocol::release_in(*version_line_) : protocol::kOwnRelease;
  protocol::Features features = release ? protocol::Features(*release) : protocol::Features();
  for (const Feature feature : {Feature::meta, Feature::copying})
    features.set(feature, server_meta_.value_or(features.has(feature)));
  features_ = features;

  const auto need = [&](Feature feature) {
    if (server_meta_) return std::string("server_meta is false");
    return fmt::format("{} memcached {} or later{}", feature == Feature::meta ? "they need" : "that needs",
                       protocol::text_of(first_with(feature)),
                       release ? "" : "; if it is one, set server_meta: true");
  };
  std::vector<std::string> shortcomings;
  if (!features.has(Feature::meta) && !server_meta_) {
    shortcomings.push_back("meta commands are off for its keys, and binary ones but for get and delete; " +
                           need(Feature::meta));
  }
  if (!features.has(Feature::copying) && !copying_settings_.empty() && version_line_) {
    shortcomings.push_back(fmt::format("its items cannot be copied for {}; {}",
                                       fmt::join(copying_settings_, ", "), need(Feature::copying)));
  }
  if (std::exchange(shortcomings_, shortcomings) == shortcomings) return;
  for (const std::string& shortcoming : shortcomings)
    log::warning("{} says {:?}, so {}", title_.get(), version_line_.value_or(""), shortcoming);
}

void Capabilities::on_replies_dropped() {
  if (drops_replies_.exchange(true)) return;
  log::warning(
      "{} says {:?}, and has dropped other replies; it may need more memory (-m) for its values on disk",
      title_.get(), protocol::without_ending(protocol::lines::kNoMemoryForReply));
}

}  // namespace mcring
