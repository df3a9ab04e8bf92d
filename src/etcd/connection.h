#pragma once

#include "etcd/http.h"
#include "net/event_loop.h"
#include "os/dns_cache.h"
#include "security/keyring.h"

namespace mcring::etcd {

// One connection to one node, with one request at a time. Deadlines are in the scheduler's running time. It
// may be destroyed while it waits, along with the task that does, and is then closed.
class Connection : boost::noncopyable {
 public:
  static constexpr Time kNever = Time::max();

  Connection(EventLoop& loop, placement::Address address, std::shared_ptr<DnsEntry> name);
  ~Connection();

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
  struct Shared;
  class Wait;

  Task<ErrorCode> connect(Time deadline);
  Task<ErrorCode> send(std::string head, std::string_view body, Time deadline);
  // The completion handler for the one operation that may be under way, and the wait for it.
  auto begin_operation();
  Task<ErrorCode> finish_operation(Time deadline);
  std::string explain(ErrorCode error) const;

  EventLoop& loop_;
  const placement::Address address_;
  const std::shared_ptr<DnsEntry> name_;
  const std::shared_ptr<Shared> shared_;
  std::optional<Endpoint> endpoint_;
  std::unique_ptr<HttpReader> reader_;
};

}  // namespace mcring::etcd
