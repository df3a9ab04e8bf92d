#include "net/worker.h"

#include <pthread.h>

#include <future>

#include "net/server_connection.h"
#include "telemetry/log.h"

namespace mcring::net {
namespace {

using namespace std::chrono_literals;

constexpr routing::Duration kTick = 100ms;
constexpr size_t kTicksPerTrim = 10;

// What a client has shown to one pool does not get it into another that has a lock.
bool is_barred(const routing::PoolState* from, const routing::Router& to) {
  return from != to.plan().state.get() &&
         (to.settings().auth_file.is_set() || to.settings().tls_client_ca.is_set());
}

}  // namespace

Worker::Worker(routing::Process& process, size_t index, Directory& directory)
    : loop_(process, index), routers_(loop_.context(), dial_on(loop_, directory)) {
  loop_.context().loop.soon(tick_);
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

void Worker::hand_over(Descriptor socket, std::shared_ptr<const Entrance> entrance) {
  ++client_count_;
  clients_bytes_ += entrance->fixed_bytes();
  if (loop_.io().get_executor().running_in_this_thread()) return add(std::move(socket), std::move(entrance));
  loop_.post([this, descriptor = socket.release(), entrance = std::move(entrance)] {
    add(Descriptor(descriptor), entrance);
  });
}

void Worker::add(Descriptor socket, std::shared_ptr<const Entrance> entrance) {
  const std::shared_ptr<const routing::Router> router = routers_.of_listener(entrance->address);
  const bool barred = is_barred(entrance->pool, *router);  // it came in during a reload
  clients_.push_back(*new ClientConnection(*this, std::move(socket), std::move(entrance), router));
  if (barred) clients_.back().abort();
}

void Worker::remove(ClientConnection& client) {
  clients_bytes_ -= client.entrance().fixed_bytes();
  delete &client;
  --client_count_;
}

void Worker::adopt(const routing::Fleet& fleet) {
  routers_.adopt(fleet);
  for (ClientConnection& client : clients_) {
    const std::shared_ptr<const routing::Router> router = routers_.of_listener(client.entrance().address);
    const routing::Router& own = client.session().router();
    client.session().set_router(router && !is_barred(own.plan().state.get(), *router) ? router
                                                                                      : own.latest());
  }
}

void Worker::drain() {
  draining_ = true;
  for (ClientConnection& client : clients_) client.drain();
}

void Worker::tick() {
  routing::Context& context = loop_.context();
  const bool short_of_memory = !context.process.budget.has_room(memory::Need::ahead);
  const size_t starvations = context.process.budget.starvations();
  const bool starving = std::exchange(starvations_seen_, starvations) != starvations;
  if (short_of_memory || starving) {
    context.memory.free_spares();
    relieve_memory(starving);
  }
  if (++ticks_ % kTicksPerTrim == 0) {
    for (ClientConnection& client : clients_) client.tidy();
    context.memory.trim();
  }
  routers_.tidy();
  if (draining_) drain();
  heartbeat_ = context.loop.now();
  context.loop.by(tick_, context.loop.now() + kTick);
}

// Clients are disconnected only while somebody is left with nothing, those stalled longest first, and no more
// of them than it takes.
void Worker::relieve_memory(bool starving) {
  std::multimap<routing::Duration, ClientConnection*, std::greater<>> offenders;
  for (ClientConnection& client : clients_) {
    if (const auto stalled = client.squeeze(); stalled && starving) offenders.emplace(*stalled, &client);
  }
  for (const auto& [stalled, client] : offenders) {
    static log::Throttle throttle;
    if (throttle.allows(loop_.context().loop.now())) {
      log::warning(
          "pool {}: short of max_memory; disconnecting clients that hold some and have stopped reading or "
          "sending",
          client->session().router().settings().name);
    }
    client->evict();
    if (loop_.context().process.budget.has_room(memory::Need::ahead)) break;
  }
}

}  // namespace mcring::net
