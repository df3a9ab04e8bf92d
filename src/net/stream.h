#pragma once

#include "memory/outbox.h"
#include "net/poller.h"
#include "os/endpoint.h"
#include "protocol/inbox.h"
#include "security/tls.h"

namespace mcring {

// A connection, plain or under TLS, that never blocks. After would_block, or a read, its job runs when there
// is more to do. OpenSSL works on the socket itself, which spares each connection the four buffers of an
// ssl::stream.
class Stream {
 public:
  enum class Status : uint8_t { done, would_block, ended, failed };
  struct Result {
    Status status;
    size_t bytes = 0;
  };

  Stream(Poller& poller, Job& on_ready) : socket_(poller, on_ready) {}

  // Takes a non-blocking socket that is connected.
  void open(Descriptor socket);
  // While these give would_block, call check_connection() each time that the job runs.
  Status connect(const Endpoint& endpoint);
  Status check_connection();
  void close();
  bool is_open() const { return socket_.is_open(); }
  int descriptor() const { return socket_.descriptor(); }

  void use_tls(security::TlsSession session) { tls_ = std::move(session); }
  bool has_tls() const { return tls_ != nullptr; }
  // Call again while it gives would_block.
  Status shake_hands();
  // Tells a TLS peer that the stream is complete.
  void say_goodbye();

  // Whether a read is worth a try. The job does not run for input that this already shows.
  bool is_readable() const { return has_decrypted_ || socket_.is(read_awaits_); }
  Result read_some(protocol::ReadSpace space);
  // False from a write that gave would_block until there is room.
  bool is_writable() const { return socket_.is(PolledSocket::writable); }
  // Writes what the socket will take. The status is would_block if that was not all it was offered.
  Result write_some(const memory::Outbox& outbox);

  // Why it has failed.
  std::string failure() const { return failure_ ? *failure_ : "the connection closed"; }
  // Bytes that have arrived and are yet to be read.
  size_t unread() const;
  // Bytes that the kernel has taken and the peer has not.
  size_t unacknowledged() const;

  void set_option(int level, int option, int value) const;
  // Whether closing resets the connection, so that the kernel drops what it has not delivered.
  void set_reset_on_close(bool resets) const;
  // Takes SHUT_RD or SHUT_WR.
  void shut_down(int direction) const;

 private:
  Result read_tls(protocol::ReadSpace space);
  Result write_tls(const memory::Outbox& outbox);
  // Works out what to do after OpenSSL has returned `result` for a read or a handshake that did not succeed.
  Status setback(int result);
  Status await_input(PolledSocket::Event event = PolledSocket::readable);
  Status fail(std::string cause);
  Status fail_with(int error);

  PolledSocket socket_;
  security::TlsSession tls_;
  std::unique_ptr<const std::string> failure_;                // Most streams never have one.
  PolledSocket::Event read_awaits_ = PolledSocket::readable;  // TLS may have to write before it can read.
  bool has_decrypted_ = false;                                // OpenSSL holds the rest of a record.
};

}  // namespace mcring
