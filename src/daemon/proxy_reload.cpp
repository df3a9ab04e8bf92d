// How a Proxy takes up a configuration: at its start, at a reload, and when DNS names other servers.
#include "config/advice.h"
#include "config/compose.h"
#include "config/consistency.h"
#include "config/describe.h"
#include "daemon/proxy.h"

namespace mcring {
namespace {

constexpr Duration kTimeToResolve = 15s;

// The placement of the pool's own servers, or null if no snapshot has them as the file does.
const placement::Placement* ring_in_use(const Topology& topology, const config::Pool& pool) {
  for (const auto& snapshot : topology) {
    if (!snapshot->placement) continue;
    const std::vector<placement::Placement>& parts = snapshot->placement->parts();
    for (const placement::Placement& ring :
         parts.empty() ? std::span(snapshot->placement.get(), 1) : std::span(parts)) {
      if (ring.spec() == pool.placement && ring.members() == pool.servers) return &ring;
    }
  }
  return nullptr;
}

}  // namespace

void Proxy::reload(OnDone on_done) {
  control_.context().tasks.spawn(take_turn_to_reload(std::move(on_done)));
}

Task<> Proxy::take_turn_to_reload(OnDone on_done) {
  log::reopen();
  Ticket turn(control_.scheduler(), reloads_);
  has_reload_waiting_ = true;
  co_await turn;
  has_reload_waiting_ = false;
  if (draining_) co_return on_done({false, {"the proxy is stopping"}});
  ServiceManager::reloading();
  const config::Config before = config_;
  config::Loaded loaded = config::load_file(before.file);
  bool succeeded = false;
  if (loaded.config) succeeded = co_await apply(*loaded.config, loaded.report);
  if (draining_) co_return on_done({false, {"the proxy is stopping"}});
  on_done(conclude_reload(succeeded, before, loaded));
}

Verdict Proxy::conclude_reload(bool succeeded, const config::Config& before, const config::Loaded& loaded) {
  Verdict result{succeeded};
  const auto say = [&result](log::Level level, const std::vector<std::string>& lines) {
    for (const std::string& line : lines) log::write(level, result.lines.emplace_back(line));
  };

  ++(result.succeeded ? process_.reloads : process_.failed_reloads);
  process_.last_reload_failed = !result.succeeded;
  if (result.succeeded) {
    file_watch_.on_read(config_.digest);
    process_.file_has_changed = false;
    std::vector<std::string> changed = changes(before, discovery_.complete(*loaded.config));
    for (const config::Pool& pool : config_.pools) {
      const config::Pool* old = before.find_pool(pool.name);
      if (old != nullptr && old->keyring->digest != pool.keyring->digest)
        changed.push_back(fmt::format("pool {}: certificates or passwords changed", pool.name));
    }
    say(log::Level::notice, changed);
    for (const auto& [level, line] : std::exchange(news_, {})) say(level, {line});
    if (!changed.empty()) say(log::Level::warning, loaded.report.warnings());
    say(log::Level::notice,
        {fmt::format("reloaded {}{}", before.file, changed.empty() ? ": nothing changed" : "")});
  } else {
    say(log::Level::error, loaded.report.errors());
    say(log::Level::error, {"reload failed; still serving the previous configuration"});
  }
  ServiceManager::ready();
  return result;
}

// A reload that fails is not tried again until the file changes again.
void Proxy::watch_file() {
  const bool is_new = file_watch_.poll(control_.now());
  process_.file_has_changed = file_watch_.differs_from(config_.digest);
  if (is_new && (config_.watch_config || overrides_.watch_config) && !has_reload_waiting_ && !draining_) {
    log::notice("{} has changed", config_.file);
    reload([](const Verdict& /*logged already*/) {});
  }
}

void Proxy::on_discovery(const std::string& pool, bool succeeded) {
  for (const auto& snapshot : topology()) {
    const bool uses_it =
        snapshot->settings.name == pool || !servers_listed_by(snapshot->settings, pool).empty();
    if (!succeeded && uses_it) ++snapshot->state->failed_discoveries;
  }
  config::Config found = discovery_.complete(config_);
  const config::Pool& was = *config_.find_pool(pool);
  const config::Pool& now = *found.find_pool(pool);
  if (draining_ || (now.servers == was.servers && now.sightings == was.sightings)) return;
  const std::vector<std::string> changed = changes(config_, found);
  install(std::move(found), sockets_);
  for (const std::string& line : changed) log::notice("{}, by discovery", line);
}

Task<bool> Proxy::apply(config::Config config, config::Report& report) {
  Scheduler& scheduler = control_.scheduler();
  // While these are held, bind() finds the listeners' names resolved.
  std::vector<std::shared_ptr<DnsEntry>> names;
  for (const config::Pool& pool : config.pools) {
    for (const config::Listener& listener : pool.listen) {
      if (!sockets_.contains(listener.address.text())) names.push_back(dns_.find(listener.address));
    }
  }
  dns_.refresh(scheduler.now(), config.dns_refresh);
  const auto are_resolved = [&names] {
    return std::ranges::all_of(names, [](const auto& name) { return name->endpoints().has_value(); });
  };
  co_await poll_until(scheduler, kTimeToResolve, are_resolved);
  Discovery::Answers first_answers = co_await discovery_.ask_new_sources(config);
  if (draining_ || !keep_cluster(config, report)) co_return false;

  security::load_keyrings(config, security::Purpose::serve, report);
  Sockets sockets = bind(config, report);
  if (report.failed()) co_return false;

  for (const auto& [address, socket] : sockets_) {
    if (!socket->is_inherited() || sockets.contains(address)) continue;
    news_.emplace_back(
        log::Level::warning,
        fmt::format(
            "systemd keeps {} open, and new clients there will wait for ever; change mcring.socket too",
            address));
  }
  certificates_.set(security::expiries_of(config));
  discovery_.follow(config, std::move(first_answers));
  if (cluster_) {
    cluster_->gateway().use_keyring(config.cluster.keyring);
  } else if (config.cluster.is_used()) {
    co_await join_cluster(discovery_.complete(config));
  } else if (state_folder_ && config_.pools.empty()) {
    ClusterLink::forget_view(*state_folder_);
  }
  install(discovery_.complete(config), std::move(sockets));
  for (const config::Pool& pool : config_.pools) advise(config_, pool, ring_in_use(topology(), pool), report);
  co_return true;
}

// The pools' defaults depend on whether there is a cluster, so a file cannot be served on the other terms.
bool Proxy::keep_cluster(config::Config& config, config::Report& report) const {
  if (config.cluster.is_used() != started_with_.cluster.is_used()) {
    report.error({}, "cluster", "a proxy joins or leaves a cluster only when it starts; restart it");
    return false;
  }
  config.cluster = started_with_.cluster;
  return true;
}

Sockets Proxy::bind(const config::Config& config, config::Report& report) {
  Sockets sockets;
  for (const config::Pool& pool : config.pools) {
    for (const config::Listener& listener : pool.listen) {
      const std::string address = listener.address.text();
      try {
        sockets[address] =
            sockets_.contains(address)
                ? sockets_.at(address)
                : std::make_shared<ListeningSocket>(listener, pool, dns_.find(listener.address)->resolved());
      } catch (const BindError& error) {
        // A restart does not free a port that systemd holds.
        const bool is_own = std::ranges::any_of(sockets_, [&](const auto& open) {
          return !open.second->is_inherited() &&
                 open.first.ends_with(fmt::format(":{}", listener.address.port));
        });
        report.error(
            listener.mark, path_of(config, pool) + ".listen",
            fmt::format(
                "{}{}", error.what(),
                is_own ? ". The proxy itself has this port open under another address, so restart it" : ""));
      }
    }
  }
  return sockets;
}

void Proxy::install(config::Config config, Sockets sockets) {
  const config::Config served = compose(config);
  const Transition& transition =
      rollout_.begin(served, cluster_ ? cluster_->member().begin_rollout(served) : Planner::Cluster());
  for (const std::string& line : transition.notices) news_.emplace_back(log::Level::notice, line);
  for (const auto& snapshot : topology()) {
    for (const config::Listener& listener : snapshot->settings.listen) {
      if (!sockets.empty()) sockets.at(listener.address.text())->configure(listener, snapshot->settings);
    }
  }
  // A log level from -v or a signal stays until the level in the file changes.
  if (config.log_level != config_.log_level && !config_.pools.empty())
    log::set_verbosity(verbosity_of(config.log_level));
  log::use_json(config.log_format == config::LogFormat::json);
  process_.budget.set_limit(config.max_memory);
  config_ = std::move(config);
  config_.threads = started_with_.threads;
  config_.admin = started_with_.admin;
  config_.control = started_with_.control;
  config_.state_dir = started_with_.state_dir;
  dns_.refresh(std::chrono::steady_clock::now(), config_.dns_refresh);

  // Old listeners close before the workers' routes change and new ones open after, so no worker is handed a
  // client of a listener that it does not know.
  workers_[0]->run_and_wait([&] { listeners_.close_all_but(sockets); });
  while (const Topology* step = rollout_.next_step()) {
    for (const auto& worker : workers_) worker->run_and_wait([&] { worker->adopt(*step); });
  }
  if (cluster_) {
    cluster_->member().end_rollout();
    cluster_status_.set(cluster_->member().status());
  }
  idle_probes_.follow(topology(), reserved_files() <= file_limit_ / 2);
  if (sockets.empty()) return;
  process_.max_connections = connection_limit();
  workers_[0]->run_and_wait([&] { listeners_.open(sockets, topology(), connection_limit()); });
  sockets_ = std::move(sockets);
}

size_t Proxy::reserved_files() const {
  size_t reserved = 32 + 4 * process_.threads();
  for (const config::Pool& pool : config_.pools)
    reserved += pool.listen.size() + pool.servers.size() * (process_.threads() + 2);
  return reserved;
}

// Clients must not use up the descriptors that connections to servers need.
size_t Proxy::connection_limit() const {
  return std::min<size_t>(config_.max_connections, file_limit_ - std::min(reserved_files(), file_limit_ / 2));
}

}  // namespace mcring
