#pragma once

#include <array>
#include <boost/asio/post.hpp>

#include "memory/outbox.h"
#include "net/socket.h"
#include "protocol/inbox.h"
#include "security/tls.h"

namespace mcring {

// A non-blocking socket, plain or under TLS. OpenSSL works on the socket itself while Asio does the waiting,
// which spares each connection the four buffers of an ssl::stream. A handler keeps the stream alive, and is
// never called from inside the function that took it.
class Stream {
 public:
  explicit Stream(EventLoop& loop) : loop_(loop), socket_(loop.io()) {}

  Socket& socket() { return socket_; }
  bool is_open() const { return socket_.is_open(); }

  void use_tls(security::TlsSession session) { tls_ = std::move(session); }
  bool has_tls() const { return tls_ != nullptr; }
  // Why TLS has failed.
  std::string failure() const { return failure_.empty() ? "the connection closed" : failure_; }

  // The handlers take an ErrorCode and a number of bytes.
  template <typename Handler>
  void async_handshake(Handler handler) {
    persist([this] { return shake_hands(); }, std::move(handler));
  }
  template <typename Handler>
  void async_read(protocol::ReadSpace space, Handler handler) {
    const asio::mutable_buffer rest(space.rest.data(), space.rest.size());
    if (tls_) {
      persist([this, space] { return read_tls(space); }, std::move(handler));
    } else if (space.block.empty()) {
      socket_.async_read_some(rest, loop_.handler(std::move(handler)));
    } else {
      socket_.async_read_some(std::array{asio::buffer(space.block.data(), space.block.size()), rest},
                              loop_.handler(std::move(handler)));
    }
  }

  // Writes what the socket will take. `error` is would_block if that was not all it was offered.
  size_t write_some(const memory::Outbox& outbox, ErrorCode& error);
  // Bytes that the kernel has taken and the peer has not.
  size_t unacknowledged();

  // After cancel() or close(), a read that is pending no longer touches its space.
  void cancel();
  void close();
  // Tells a TLS peer that the stream is complete.
  void say_goodbye();

 private:
  struct Attempt {
    ErrorCode error;
    size_t bytes = 0;
    // If set, the step has to wait for this and then be tried again.
    std::optional<Socket::wait_type> wait;
  };

  template <typename Step, typename Handler>
  void persist(Step step, Handler handler, bool has_waited = false) {
    const Attempt attempt = step();
    if (attempt.wait) {
      socket_.async_wait(*attempt.wait, loop_.handler([=, this, cancels = cancels_](ErrorCode error) {
        if (error || cancels != cancels_) return handler(asio::error::operation_aborted, 0);
        persist(step, handler, true);
      }));
    } else if (has_waited) {
      handler(attempt.error, attempt.bytes);
    } else {
      asio::post(loop_.io(), loop_.handler([=] { handler(attempt.error, attempt.bytes); }));
    }
  }

  Attempt shake_hands();
  Attempt read_tls(protocol::ReadSpace space);
  size_t write_tls(const memory::Outbox& outbox, ErrorCode& error);
  // Works out what to do after OpenSSL has returned `result` for a step that did not succeed.
  Attempt setback(int result);

  EventLoop& loop_;
  Socket socket_;
  security::TlsSession tls_;
  std::string failure_;
  uint32_t cancels_ = 0;
};

}  // namespace mcring
