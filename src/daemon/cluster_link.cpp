#include "daemon/cluster_link.h"

#include <unistd.h>

#include <random>

#include "net/server_connection.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

constexpr std::string_view kViewFile = "view";

std::string name_of_process() {
  std::array<char, 256> host{};
  gethostname(host.data(), host.size() - 1);
  return fmt::format("{}:{}", host.data(), getpid());
}

std::string new_member_id() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}", random(), random());
}

int64_t unix_milliseconds() { return std::chrono::system_clock::now().time_since_epoch() / 1ms; }

}  // namespace

ClusterLink::ClusterLink(EventLoop& loop, DnsCache& dns, Rollout& rollout, const config::Cluster& settings,
                         journal::Folder* folder, std::function<void()> roll_out)
    : folder_(folder),
      heading_(settings.name + "\n"),
      gateway_(etcd::make_gateway(loop, dns, settings)),
      member_({loop.context(), *gateway_, rollout, dial_on(loop, dns), settings, new_member_id(),
               name_of_process(), unix_milliseconds},
              {std::move(roll_out), [this](const std::string& view) { save_view(view); }}) {
  try {
    if (folder_ == nullptr || !folder_->has(kViewFile)) return;
    const std::string saved = folder_->read(kViewFile, 0, 2 * cluster::kMostViewBytes);
    if (saved.starts_with(heading_)) member_.recall(std::string_view(saved).substr(heading_.size()));
  } catch (const journal::FolderError& error) {
    log::warning("state_dir: {}", error.what());
  }
}

void ClusterLink::forget_view(journal::Folder& folder) {
  try {
    folder.empty(kViewFile);
  } catch (const journal::FolderError& error) {
    log::warning("state_dir: {}", error.what());
  }
}

void ClusterLink::save_view(const std::string& view) const {
  try {
    if (folder_ != nullptr) folder_->replace(kViewFile, heading_ + view);
  } catch (const journal::FolderError& error) {
    static log::Throttle throttle;
    throttle.warning(std::chrono::steady_clock::now(), "state_dir: {}", error.what());
  }
}

}  // namespace mcring
