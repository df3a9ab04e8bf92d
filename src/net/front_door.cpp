#include "net/front_door.h"

#include "telemetry/log.h"

namespace mcring::net {

void FrontDoor::close_all_but(const Sockets& sockets) {
  std::erase_if(doors_, [&sockets](auto& entry) {
    if (sockets.contains(entry.first)) return false;
    Acceptor& acceptor = *entry.second.acceptor;
    if (!acceptor.socket().is_inherited()) acceptor.accept(SOMAXCONN);
    return true;
  });
}

void FrontDoor::open(const Sockets& sockets, const routing::Fleet& fleet, size_t max_connections) {
  max_connections_ = max_connections;
  for (const std::shared_ptr<const routing::PoolPlan>& plan : fleet) {
    for (const config::Listener& listener : plan->settings.listen) {
      const std::string address = listener.address.text();
      Door& door = doors_[address];
      door.pool = plan->state;
      door.entrance = std::make_shared<Entrance>(Entrance{
          address, listener.address.is_unix() ? nullptr : security::keyring_of(plan->settings)->listener_tls,
          plan->state.get()});
      if (door.acceptor) continue;
      door.acceptor =
          std::make_unique<Acceptor>(workers_[0]->loop(), sockets.at(address),
                                     [this, &door](Descriptor socket) { admit(door, std::move(socket)); });
    }
  }
}

void FrontDoor::admit(const Door& door, Descriptor socket) {
  Worker* idlest = workers_[++turn_ % workers_.size()].get();
  size_t clients = 0;
  size_t bytes = door.entrance->fixed_bytes();
  for (const std::unique_ptr<Worker>& worker : workers_) {
    clients += worker->clients();
    bytes += worker->clients_bytes() + worker->clients() * protocol::Inbox::kIdleSize;
    if (worker->clients() < idlest->clients()) idlest = worker.get();
  }

  // Each client can always make some progress, so their number has to be bounded by memory too.
  routing::Context& context = workers_[0]->loop().context();
  const bool fits = bytes <= context.process.budget.limit() / 8 * 5;
  if (fits && clients < max_connections_) return idlest->hand_over(std::move(socket), door.entrance);

  const std::string_view line = protocol::lines::kTooManyConnections;
  send(socket.get(), line.data(), line.size(), MSG_NOSIGNAL);
  shutdown(socket.get(), SHUT_WR);
  door.pool->counters.of_thread(context.index).add(telemetry::PoolStat::rejected_connections);
  static log::Throttle throttle;
  if (throttle.allows(context.loop.now())) {
    log::warning("refusing clients at {} connections; raise {}", clients,
                 !fits ? "max_memory" : "max_connections, and the limit on open files");
  }
}

}  // namespace mcring::net
