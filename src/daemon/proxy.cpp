#include "daemon/proxy.h"

#include <csignal>

#include "config/compose.h"
#include "net/server_connection.h"
#include "os/key_spool.h"
#include "os/limits.h"
#include "os/state_folder.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;

constexpr int kSignals[] = {SIGHUP, SIGTERM, SIGINT, SIGTTIN, SIGTTOU, SIGUSR1, SIGUSR2};

void mask_signals(int how) {
  sigset_t set;
  sigemptyset(&set);
  for (const int signal : kSignals) sigaddset(&set, signal);
  pthread_sigmask(how, &set, nullptr);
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

Time Proxy::heartbeat() const {
  Time slowest = Time::max();
  for (const auto& worker : workers_) slowest = std::min(slowest, worker->heartbeat());
  return slowest;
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
