#pragma once

#include "etcd/http.h"
#include "net/event_loop.h"
#include "net/stream.h"
#include "os/dns_cache.h"
#include "security/keyring.h"

namespace mcring::etcd {

// One connection to one node, with one request at a time. Deadlines are in the scheduler's running time. It
// may be destroyed while it waits, along with the task that does, and is then closed.
class Connection : boost::noncopyable {
 public:
  static constexpr Time kNever = Time::max();

  Connection(EventLoop& loop, placement::Address address, std::shared_ptr<DnsEntry> name);

  // Gives the reason if it fails. No request has been sent then.
  Task<std::optional<std::string>> open(std::shared_ptr<const security::Keyring> keyring, Time deadline);
  // Gives the reply, or a stream's first message.
  Task<Reply> ask(const Request& request, std::string token, Time deadline);
  // Gives a stream's next message.
  Task<Reply> receive(Time deadline);

  // False also if the node has closed the connection while it was idle.
  bool is_reusable() const;
  // Has the next connection try the name's other addresses first.
  void distrust() const { name_->on_unreachable(endpoint_); }

 private:
  class Wait;

  // These give would_block if they run out of time.
  Task<Stream::Status> connect(Time deadline);
  Task<Stream::Status> send(std::string head, std::string_view body, Time deadline);
  // Tries a step of the stream until it no longer blocks.
  Task<Stream::Status> persist(std::function<Stream::Status()> step, Time deadline);
  void on_ready();
  std::string explain(Stream::Status status) const;

  EventLoop& loop_;
  const placement::Address address_;
  const std::shared_ptr<DnsEntry> name_;
  Job on_ready_ = Job::calling<&Connection::on_ready>(this);
  Stream stream_;
  const std::shared_ptr<Wait*> wait_ =
      std::make_shared<Wait*>();  // shared, since a wait may be destroyed last
  std::optional<Endpoint> endpoint_;
  std::unique_ptr<HttpReader> reader_;
  std::array<char, 16 * memory::kKiB> buffer_{};
};

}  // namespace mcring::etcd
