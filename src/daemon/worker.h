#pragma once

#include <atomic>
#include <thread>

#include "crosspool/route_table.h"
#include "net/client_connection.h"
#include "os/dns_cache.h"

namespace mcring {

// One thread, with its own clients, backend connections and counters.
class Worker : boost::noncopyable {
 public:
  Worker(Process& process, size_t index, DnsCache& dns);
  ~Worker();

  EventLoop& loop() { return loop_; }

  // For other threads.

  // Calls `work` on the worker's thread and waits for it.
  void run_and_wait(const std::function<void()>& work);
  void hand_over(Descriptor socket, std::shared_ptr<const ListenerInfo> listener);
  // How many clients it has, counting those on their way to it.
  size_t clients() const { return client_count_.load(std::memory_order_relaxed); }
  // The sum of their ListenerInfo::fixed_bytes().
  size_t clients_bytes() const { return clients_bytes_.load(std::memory_order_relaxed); }
  // When its event loop last ran its periodic job.
  Time heartbeat() const { return heartbeat_; }
  void stop();

  // For the worker's own thread.

  // Moves each client to the new route of its listener, or else of its pool. If both have gone, the client
  // keeps the route that it has.
  void adopt(const Topology& topology);
  void drain();

 private:
  void add(Descriptor socket, std::shared_ptr<const ListenerInfo> listener);
  void remove(ClientConnection& client);
  void tick();
  void relieve_memory(bool starving);

  EventLoop loop_;
  RouteTable routes_;
  const ClientConnection::OnClosed on_closed_ = [this](ClientConnection& client) { remove(client); };
  IntrusiveList<ClientConnection, &ClientConnection::link> clients_;  // owned
  std::atomic<size_t> client_count_ = 0;
  std::atomic<size_t> clients_bytes_ = 0;
  std::atomic<Time> heartbeat_ = std::chrono::steady_clock::now();
  bool draining_ = false;
  size_t starvations_seen_ = 0;
  size_t ticks_ = 0;
  Job tick_ = Job::calling<&Worker::tick>(this);
  std::thread thread_;
};

}  // namespace mcring
