#include "daemon/listeners.h"

#include "telemetry/log.h"

namespace mcring {

void Listeners::close_all_but(const Sockets& sockets) {
  std::erase_if(listeners_, [&sockets](auto& entry) {
    if (sockets.contains(entry.first)) return false;
    Acceptor& acceptor = *entry.second.acceptor;
    if (!acceptor.socket().is_inherited()) acceptor.accept(SOMAXCONN);
    return true;
  });
}

void Listeners::open(const Sockets& sockets, const Topology& topology, size_t max_connections) {
  max_connections_ = max_connections;
  for (const auto& snapshot : topology) {
    for (const config::Listener& listener : snapshot->settings.listen) {
      const std::string address = listener.address.text();
      Listener& listener_state = listeners_[address];
      listener_state.pool = snapshot->state;
      listener_state.listener = std::make_shared<ListenerInfo>(ListenerInfo{
          address,
          listener.address.is_unix() ? nullptr : security::keyring_of(snapshot->settings)->listener_tls,
          snapshot->state.get()});
      if (listener_state.acceptor) continue;
      listener_state.acceptor = std::make_unique<Acceptor>(
          workers_[0]->loop(), sockets.at(address),
          [this, &listener_state](Descriptor socket) { admit(listener_state, std::move(socket)); });
    }
  }
}

void Listeners::admit(const Listener& listener_state, Descriptor socket) {
  Worker* idlest = workers_[++turn_ % workers_.size()].get();
  size_t clients = 0;
  size_t bytes = listener_state.listener->fixed_bytes();
  for (const auto& worker : workers_) {
    clients += worker->clients();
    bytes += worker->clients_bytes() + worker->clients() * protocol::Inbox::kLeastRoom;
    if (worker->clients() < idlest->clients()) idlest = worker.get();
  }

  // Each client can always make some progress, so their number has to be bounded by memory too.
  Context& context = workers_[0]->loop().context();
  const bool fits = bytes <= context.process.budget.limit() / 8 * 5;
  if (fits && clients < max_connections_)
    return idlest->hand_over(std::move(socket), listener_state.listener);

  listener_state.pool->counters.of_thread(context.index).add(PoolStat::rejected_connections);
  const std::string_view line = protocol::lines::kTooManyConnections;
  send(socket.get(), line.data(), line.size(), MSG_NOSIGNAL);
  shutdown(socket.get(), SHUT_WR);
  static log::Throttle throttle;
  throttle.warning(context.now(), "refusing clients at {} connections; raise {}", clients,
                   !fits ? "max_memory" : "max_connections, and the limit on open files");
}

}  // namespace mcring
