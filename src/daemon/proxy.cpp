#include "daemon/proxy.h"

#include <csignal>

#include "cluster/orders.h"
#include "config/advice.h"
#include "config/compose.h"
#include "config/consistency.h"
#include "config/describe.h"
#include "net/server_connection.h"
#include "os/key_spool.h"
#include "os/limits.h"
#include "os/state_folder.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTimeToResolve = 15s;
constexpr Duration kTimeToRestore = 10s;
constexpr int kSignals[] = {SIGHUP, SIGTERM, SIGINT, SIGTTIN, SIGTTOU, SIGUSR1, SIGUSR2};

void mask_signals(int how) {
  sigset_t set;
  sigemptyset(&set);
  for (const int signal : kSignals) sigaddset(&set, signal);
  pthread_sigmask(how, &set, nullptr);
}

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

std::unique_ptr<journal::Folder> open_unless_empty(const std::string& path) {
  return path.empty() ? nullptr : open_state_folder(path);
}

}  // namespace

void Proxy::block_signals() {
  mask_signals(SIG_BLOCK);
  // The write that would raise one of these fails instead.
  for (const int signal : {SIGPIPE, SIGXFSZ}) static_cast<void>(std::signal(signal, SIG_IGN));
}

Proxy::Proxy(const config::Config& config, Overrides overrides)
    : file_limit_(raise_file_limit()),
      started_with_(config),
      overrides_(std::move(overrides)),
      state_folder_(
          open_unless_empty(overrides_.state_dir.empty() ? config.state_dir : overrides_.state_dir)),
      process_(config.threads > 0 ? config.threads : usable_cpus(), config.max_memory),
      control_(process_, process_.workers),
      keeper_(state_folder_ ? std::make_unique<StateKeeper>(control_.context(), *state_folder_) : nullptr),
      rollout_(
          control_.context(), dial_on(control_, dns_), list_keys,
          [this](const Server& server) { return dns_.find(server.location()); }, keeper_.get()),
      idle_probes_(control_.context(), dial_on(control_, dns_)),
      discovery_(
          control_.scheduler(), [this] { return topology(); },
          [this](const std::string& pool, bool succeeded) { on_discovery(pool, succeeded); }),
      file_watch_(config.file, config.digest),
      signals_(control_.io()) {
  process_.started = std::chrono::steady_clock::now();
  process_.unix_time = [] { return std::time(nullptr); };
  process_.key_dumper = make_key_dumper();
  for (const int signal : kSignals) signals_.add(signal);
  for (size_t i = 0; i < process_.workers; ++i)
    workers_.push_back(std::make_unique<Worker>(process_, i, dns_));
}

Proxy::~Proxy() {
  for (const auto& worker : workers_) worker->stop();
  control_.context().tasks.clear();  // Some of them use members that go before the loop does.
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

bool Proxy::start(const config::Config& config, config::Report& report) {
  control_.scheduler().set_time(std::chrono::steady_clock::now());
  rollout_.recover(compose(config));
  control_.scheduler().set_time(std::chrono::steady_clock::now());
  std::optional<bool> succeeded;
  const auto run = [&]() -> Task<> { succeeded = co_await apply(config, report); };
  control_.context().tasks.spawn(run());
  while (!succeeded) control_.turn();
  return *succeeded;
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

// Clients wait in the listeners' queues meanwhile.
Task<> Proxy::join_cluster(config::Config config) {
  const Duration patience = config.cluster.lease;
  cluster::Member& member = cluster_
                                .emplace(control_, dns_, rollout_, config.cluster, state_folder_.get(),
                                         [this] { install(config_, sockets_); })
                                .member();
  install(std::move(config), {});
  member.start();
  const auto is_decided = [&] {
    dns_.refresh(control_.now(), config_.dns_refresh);
    return member.status().contact != cluster::Status::Contact::joining;
  };
  co_await poll_until(control_.scheduler(), patience, is_decided);
}

Task<> Proxy::leave_cluster() {
  const bool has_left = co_await cluster_->member().leave();
  if (!has_left) {
    log::warning("cannot tell the cluster of this stop: {}; the others will take it for a crash",
                 cluster_->gateway().trouble());
  }
  control_.stop();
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

Time Proxy::heartbeat() const {
  Time slowest = Time::max();
  for (const auto& worker : workers_) slowest = std::min(slowest, worker->heartbeat());
  return slowest;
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

void Proxy::run() {
  for (const config::Pool& pool : compose(config_).pools) {
    const std::string prefixes =
        pool.prefixes.empty() ? "" : fmt::format("{} prefixes and ", pool.prefixes.size());
    for (const config::Listener& listener : pool.listen) {
      log::notice("pool {}: listening on {} for {}{} servers, placed by {}", pool.name,
                  listener.address.text(), prefixes, pool.servers.size(), pool.placement.dialect->name);
    }
  }
  if (unused_inherited() > 0) {
    log::warning(
        "systemd passed {} sockets that no listen key names, and their clients will wait for ever; "
        "write the same addresses in mcring.socket and {}",
        unused_inherited(), config_.file);
  }
  ServiceManager::ready();
  log::notice("mcring " MCRING_VERSION " is ready: pid {}, {} threads", getpid(), process_.workers);
  wait_for_signal();
  control_.scheduler().post(tick_);
  // ThreadSanitizer loses a signal that arrives during a thread's first blocking call, so make that call now.
  std::this_thread::sleep_for(1us);
  mask_signals(SIG_UNBLOCK);
  control_.run();
  // The signals' handlers are about to go, and a late signal should not change the exit status.
  mask_signals(SIG_BLOCK);
  for (const auto& worker : workers_) worker->stop();
  if (keeper_) keeper_->stop();
}

void Proxy::wait_for_signal() {
  signals_.async_wait(control_.handler([this](ErrorCode error, int signal) {
    if (error) return;
    if (signal == SIGHUP) {
      if (!has_reload_waiting_) reload([](const Verdict& /*logged already*/) {});
    } else if (signal == SIGTERM || signal == SIGINT) {
      drain();
    } else if (signal == SIGTTIN || signal == SIGTTOU) {
      log::set_verbosity(log::verbosity() + (signal == SIGTTIN ? 1 : -1));
      log::write(log::Level::always, fmt::format("log level is now {}", log::verbosity()));
    } else {
      log::notice("ignoring {}", signal == SIGUSR1 ? "SIGUSR1" : "SIGUSR2");
    }
    wait_for_signal();
  }));
}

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

Verdict Proxy::rebalance(const std::string& pool, Rebalance what) {
  Verdict result{true};
  for (const auto& snapshot : topology()) {
    if (snapshot->settings.name != pool) continue;
    Rebalancer& rebalancer = rollout_.rebalancer_of(*snapshot);
    if (what == Rebalance::stop) {
      rebalancer.stop();
    } else if (const std::string refusal = rebalancer.start(what == Rebalance::dry_run); !refusal.empty()) {
      result = {false, {fmt::format("pool {}: {}", pool, refusal)}};
    }
    return result;
  }
  return {false, {fmt::format("the proxy has no pool {}", pool)}};
}

void Proxy::plan_outage(const std::string& pool, const std::string& server, Outage what, OnDone on_done) {
  std::string refusal;
  Servers servers = find_servers(topology(), pool, server, refusal);
  if (servers.empty()) return on_done({false, {refusal}});
  control_.context().tasks.spawn(carry_out_outage(std::move(servers), what, std::move(on_done)));
}

Task<> Proxy::carry_out_outage(Servers servers, Outage what, OnDone on_done) {
  if (servers[0]->health.is_clustered()) {
    const auto kind = what == Outage::eject ? cluster::Note::Kind::hold : cluster::Note::Kind::release;
    Task<Verdict> order = cluster::order_outage(control_.context(), cluster_->member(), topology(),
                                                std::move(servers), kind, kTimeToRestore);
    const Verdict verdict = co_await order;
    co_return on_done(verdict);
  }
  Task<Verdict> task = what == Outage::eject
                           ? eject_servers(control_.context(), std::move(servers))
                           : restore_servers(control_.context(), std::move(servers), kTimeToRestore);
  Verdict verdict = co_await task;
  if (keeper_) keeper_->catch_up();
  if (what == Outage::eject && (!keeper_ || process_.cannot_save_state)) {
    verdict.lines.push_back(
        fmt::format("warning: {}, so a restart would forget this, and what the server misses",
                    keeper_ ? "state_dir cannot be written" : "the proxy has no state_dir"));
  }
  on_done(verdict);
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

std::string Proxy::status() const {
  size_t servers = 0;
  size_t up = 0;
  for (const auto& snapshot : topology()) {
    servers += snapshot->servers.size();
    up += snapshot->servers_up();
  }
  return fmt::format("{} of {} servers up{}{}", up, servers,
                     process_.last_reload_failed ? "; the last reload failed" : "",
                     process_.cannot_save_state ? "; state_dir cannot be written" : "");
}

void Proxy::drain() {
  Scheduler& scheduler = control_.scheduler();
  if (drain_deadline_) {
    drain_deadline_ = scheduler.now();  // A second signal ends the wait.
    if (is_leaving_) control_.stop();
  } else {
    log::notice("stopping: answering what has been received");
    ServiceManager::stopping();
    draining_ = true;
    drain_deadline_ = scheduler.now() + config_.drain_timeout;
    sockets_.clear();
    workers_[0]->run_and_wait([this] { listeners_.close_all_but({}); });
    for (const auto& worker : workers_) worker->run_and_wait([&] { worker->drain(); });
  }
  scheduler.post(tick_);
}

void Proxy::tick() {
  Scheduler& scheduler = control_.scheduler();
  dns_.refresh(scheduler.now(), config_.dns_refresh);
  if (rollout_.tick() && !draining_) install(config_, sockets_);
  if (cluster_) cluster_status_.set(cluster_->member().status());
  if (traffic_.is_due(scheduler.now()))
    vitals_.set({traffic_.sample(topology(), scheduler.now()), discovery_.failing_pools()});
  watch_file();
  for (const std::string& line : expiry_watch_.look(certificates(), process_.unix_time()))
    log::warning("{}", line);
  for (const auto& [level, line] : std::exchange(news_, {})) log::write(level, line);
  systemd_.show_status(status());
  systemd_.feed_watchdog(heartbeat());
  control_.context().memory.trim();
  if (process_.budget.take_trim_request()) memory::return_free_pages();
  scheduler.post_at(tick_, scheduler.now() + (drain_deadline_ ? 2ms : 100ms));
  if (!drain_deadline_ || is_leaving_) return;

  size_t clients = 0;
  for (const auto& worker : workers_) clients += worker->clients();
  // A write that has been acknowledged may still be on its way to a replica, or its delete to another pool.
  const bool is_writing = std::ranges::any_of(topology(), [](const auto& snapshot) {
    return (snapshot->copies > 1 && snapshot->state->locks.has_locks_before(UINT64_MAX)) ||
           snapshot->state->counters.total(PoolStat::invalidations_pending) > 0;
  });
  if ((clients > 0 || is_writing) && scheduler.now() < *drain_deadline_) return;
  if (clients > 0) log::warning("closing {} connections that did not finish within drain_timeout", clients);
  is_leaving_ = cluster_.has_value();
  is_leaving_ ? control_.context().tasks.spawn(leave_cluster()) : control_.stop();
}

}  // namespace mcring
