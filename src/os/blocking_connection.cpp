#include "os/blocking_connection.h"

#include <openssl/ssl.h>

#include <array>
#include <system_error>

#include "os/endpoint.h"
#include "protocol/login.h"
#include "protocol/reply.h"
#include "protocol/words.h"

namespace mcring {
namespace {

constexpr size_t kMaxLine = 4096;

std::string last_error() {
  return errno == EAGAIN || errno == EINPROGRESS ? "timed out" : std::generic_category().message(errno);
}

}  // namespace

BlockingConnection::BlockingConnection(const placement::Address& address, std::chrono::milliseconds timeout) {
  const Resolved resolved = resolve(address);
  std::string error = resolved.error;
  for (const Endpoint& endpoint : resolved.endpoints) {
    socket_ = Descriptor(socket(endpoint.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
    const timeval limit{timeout.count() / 1000, timeout.count() % 1000 * 1000};
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
      setsockopt(socket_.get(), SOL_SOCKET, option, &limit, sizeof(limit));
    if (connect(socket_.get(), endpoint.data(), endpoint.size()) == 0) return;
    error = last_error();
  }
  throw ConnectionError(error);
}

void BlockingConnection::greet(const placement::Address& server, const security::Keyring& keyring) {
  tls_ = keyring.connect(socket_.get(), server);
  write("version\r\n");
  const std::string greeting = std::string(read_line()) + "\r\n";
  if (greeting == protocol::lines::kTooManyConnections)
    throw ConnectionError("it has too many open connections");
  if (greeting != protocol::lines::kUnauthenticated) return;
  if (keyring.server_login.empty()) throw ConnectionError("it requires a login; set server_auth.file");
  write(protocol::login_command(keyring.server_login));
  if (read_line() != "STORED") throw ConnectionError("it refuses the login; check server_auth.file");
}

void BlockingConnection::fail() const {
  throw ConnectionError(tls_ && errno != EAGAIN ? "TLS failed: " + security::tls_failure(*tls_)
                                                : last_error());
}

void BlockingConnection::write(std::string_view bytes) {
  while (!bytes.empty()) {
    errno = 0;
    const ssize_t sent = tls_ ? SSL_write(tls_.get(), bytes.data(), static_cast<int>(bytes.size()))
                              : send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent <= 0 && errno != EINTR) fail();
    bytes.remove_prefix(static_cast<size_t>(std::max<ssize_t>(sent, 0)));
  }
}

bool BlockingConnection::read_more() {
  std::array<char, 16384> bytes{};
  ssize_t got = -1;
  while (got < 0) {
    errno = 0;
    got = tls_ ? SSL_read(tls_.get(), bytes.data(), bytes.size())
               : recv(socket_.get(), bytes.data(), bytes.size(), 0);
    if (got < 0 && errno != EINTR) fail();
  }
  unread_.erase(0, std::exchange(taken_, 0)).append(bytes.data(), static_cast<size_t>(got));
  return got > 0;
}

std::string_view BlockingConnection::read_line() {
  while (unread_.find('\n', taken_) == std::string::npos) {
    if (unread_.size() - taken_ > kMaxLine) throw ConnectionError("it does not answer as memcached does");
    if (!read_more()) throw ConnectionError("it closed the connection");
  }
  const size_t start = std::exchange(taken_, unread_.find('\n', taken_) + 1);
  return protocol::without_ending(std::string_view(unread_).substr(start, taken_ - start));
}

std::string BlockingConnection::read_to_end() {
  while (read_more()) {
  }
  return std::exchange(unread_, {});
}

}  // namespace mcring
