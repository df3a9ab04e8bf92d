#include "daemon/worker.h"

#include <pthread.h>

#include <future>

#include "net/server_connection.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTick = 100ms;
constexpr size_t kTicksPerTrim = 10;

// A client that one pool has let in is not moved into another pool that asks for a login or a certificate.
bool is_barred(const PoolState* from, const PoolView& to) {
  return from != &to.state() && (to.settings().auth_file.is_set() || to.settings().tls_client_ca.is_set());
}

}  // namespace

Worker::Worker(Process& process, size_t index, DnsCache& dns)
    : loop_(process, index), routes_(loop_.context(), dial_on(loop_, dns)) {
  loop_.scheduler().post(tick_);
  thread_ = std::thread([this] { loop_.run(); });
  pthread_setname_np(thread_.native_handle(), fmt::format("worker-{}", index).c_str());
}

Worker::~Worker() {
  stop();
  clients_.clear_and_dispose(std::default_delete<ClientConnection>());
}

void Worker::stop() {
  loop_.stop();
  if (thread_.joinable()) thread_.join();
}

void Worker::run_and_wait(const std::function<void()>& work) {
  const auto task = std::make_shared<std::packaged_task<void()>>(work);
  std::future<void> done = task->get_future();
  loop_.post([task] { (*task)(); });
  done.get();
}

void Worker::hand_over(Descriptor socket, std::shared_ptr<const ListenerInfo> listener) {
  ++client_count_;
  clients_bytes_ += listener->fixed_bytes();
  if (loop_.io().get_executor().running_in_this_thread()) return add(std::move(socket), std::move(listener));
  loop_.post([this, descriptor = socket.release(), listener = std::move(listener)] {
    add(Descriptor(descriptor), listener);
  });
}

void Worker::add(Descriptor socket, std::shared_ptr<const ListenerInfo> listener) {
  const std::shared_ptr<Route> route = routes_.of_listener(listener->address);
  const bool barred = is_barred(listener->pool, route->pool());  // The client came in during a reload.
  clients_.push_back(*new ClientConnection(loop_, on_closed_, std::move(socket), std::move(listener), route));
  if (barred) clients_.back().abort();
}

void Worker::remove(ClientConnection& client) {
  clients_bytes_ -= client.listener().fixed_bytes();
  delete &client;
  --client_count_;
}

void Worker::adopt(const Topology& topology) {
  routes_.adopt(topology);
  for (ClientConnection& client : clients_) {
    const PoolState& own = client.session().pool().state();
    std::shared_ptr<Route> route = routes_.of_listener(client.listener().address);
    if (!route || is_barred(&own, route->pool())) route = routes_.of_pool(own);
    if (route) client.session().set_route(route);
    if (!route && client.session().route()->leads_to_other_pools()) client.abort();
  }
}

void Worker::drain() {
  draining_ = true;
  for (ClientConnection& client : clients_) client.drain();
}

void Worker::tick() {
  Context& context = loop_.context();
  const bool short_of_memory = !context.process.budget.has_room(memory::Priority::prefetch);
  const size_t starvations = context.process.budget.starvations();
  const bool starving = std::exchange(starvations_seen_, starvations) != starvations;
  if (short_of_memory || starving) {
    context.memory.free_spares();
    relieve_memory(starving);
  }
  if (++ticks_ % kTicksPerTrim == 0) {
    for (ClientConnection& client : clients_) client.housekeep();
    context.memory.trim();
  }
  routes_.housekeep();
  if (draining_) drain();
  heartbeat_ = context.now();
  context.scheduler.post_at(tick_, context.now() + kTick);
}

// Clients are disconnected only while some other client is starved of memory. Those stalled longest go first,
// and no more than it takes.
void Worker::relieve_memory(bool starving) {
  std::multimap<Duration, ClientConnection*, std::greater<>> offenders;
  for (ClientConnection& client : clients_) {
    if (const auto stalled = client.shed_memory(); stalled && starving) offenders.emplace(*stalled, &client);
  }
  for (const auto& [stalled, client] : offenders) {
    static log::Throttle throttle;
    throttle.warning(
        loop_.now(),
        "pool {}: short of max_memory; disconnecting clients that hold some and have stopped reading or "
        "sending",
        client->session().pool().settings().name);
    client->evict();
    if (loop_.context().process.budget.has_room(memory::Priority::prefetch)) break;
  }
}

}  // namespace mcring
