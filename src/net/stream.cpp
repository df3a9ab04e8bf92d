#include "net/stream.h"

#include <linux/sockios.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/ioctl.h>

#include <array>
#include <system_error>

namespace mcring {
namespace {

constexpr size_t kMaxPieces = 64;

size_t bytes_queued(int socket, unsigned long queue) {
  int bytes = 0;
  return ioctl(socket, queue, &bytes) == 0 ? static_cast<size_t>(bytes) : 0;
}

ssize_t receive_into(int socket, protocol::ReadSpace space) {
  if (space.block.empty()) return recv(socket, space.rest.data(), space.rest.size(), 0);
  std::array<iovec, 2> pieces{
      {{space.block.data(), space.block.size()}, {space.rest.data(), space.rest.size()}}};
  msghdr message{.msg_iov = pieces.data(), .msg_iovlen = pieces.size()};
  return recvmsg(socket, &message, 0);
}

ssize_t send_from(int socket, std::span<const memory::Buffer> chunks) {
  if (chunks.size() == 1) return send(socket, chunks[0].view().data(), chunks[0].size(), MSG_NOSIGNAL);
  std::array<iovec, kMaxPieces> pieces;
  for (size_t i = 0; i < chunks.size(); ++i)
    pieces[i] = {const_cast<char*>(chunks[i].view().data()), chunks[i].size()};
  const msghdr message{.msg_iov = pieces.data(), .msg_iovlen = chunks.size()};
  return sendmsg(socket, &message, MSG_NOSIGNAL);
}

}  // namespace

void Stream::open(Descriptor socket) {
  socket_.open(std::move(socket));
  await_input();
}

Stream::Status Stream::connect(const Endpoint& endpoint) {
  close();
  Descriptor made(socket(endpoint.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!made.is_open()) return fail_with(errno);
  if (::connect(made.get(), endpoint.data(), endpoint.size()) != 0 && errno != EINPROGRESS)
    return fail_with(errno);
  socket_.open(std::move(made));
  socket_.await(PolledSocket::writable);
  return Status::would_block;
}

Stream::Status Stream::check_connection() {
  if (!is_writable()) return Status::would_block;
  int error = 0;
  socklen_t size = sizeof error;
  getsockopt(descriptor(), SOL_SOCKET, SO_ERROR, &error, &size);
  if (error != 0) return fail_with(error);
  await_input();
  return Status::done;
}

void Stream::close() {
  socket_.close();
  tls_.reset();
  failure_.reset();
  has_decrypted_ = false;
}

Stream::Status Stream::shake_hands() {
  ERR_clear_error();
  const int result = SSL_do_handshake(tls_.get());
  if (result != 1) return setback(result);
  await_input();
  return Status::done;
}

void Stream::say_goodbye() {
  if (!tls_ || failure_ || (SSL_get_shutdown(tls_.get()) & SSL_SENT_SHUTDOWN) != 0) return;
  SSL_shutdown(tls_.get());
  ERR_clear_error();
}

Stream::Result Stream::read_some(protocol::ReadSpace space) {
  if (tls_) return read_tls(space);
  const ssize_t bytes = receive_into(descriptor(), space);
  if (bytes == 0) return {Status::ended};
  if (bytes < 0) return {errno == EAGAIN || errno == EINTR ? await_input() : fail_with(errno)};
  await_input();
  return {Status::done, static_cast<size_t>(bytes)};
}

// Reads one TLS record. While the data block has bytes still to come, the rest of the space must not be used.
Stream::Result Stream::read_tls(protocol::ReadSpace space) {
  const std::span<char> into = space.block.empty() ? space.rest : space.block;
  size_t bytes = 0;
  ERR_clear_error();
  const int result = SSL_read_ex(tls_.get(), into.data(), into.size(), &bytes);
  has_decrypted_ = result == 1 && SSL_pending(tls_.get()) > 0;
  if (result != 1) return {setback(result)};
  await_input();
  return {Status::done, bytes};
}

Stream::Result Stream::write_some(const memory::Outbox& outbox) {
  if (tls_) return write_tls(outbox);
  const std::span<const memory::Buffer> chunks =
      outbox.chunks().first(std::min(outbox.chunks().size(), kMaxPieces));
  const ssize_t sent = send_from(descriptor(), chunks);
  if (sent < 0 && errno != EAGAIN && errno != EINTR) return {fail_with(errno)};
  const auto bytes = static_cast<size_t>(std::max<ssize_t>(sent, 0));
  size_t offered = 0;
  for (const memory::Buffer& chunk : chunks) offered += chunk.size();
  if (bytes == offered) return {Status::done, bytes};
  socket_.await(PolledSocket::writable);
  return {Status::would_block, bytes};
}

Stream::Result Stream::write_tls(const memory::Outbox& outbox) {
  size_t total = 0;
  ERR_clear_error();
  for (const memory::Buffer& chunk : outbox.chunks()) {
    for (std::string_view rest = chunk.view(); !rest.empty();) {
      size_t written = 0;
      if (const int result = SSL_write_ex(tls_.get(), rest.data(), rest.size(), &written); result != 1) {
        if (SSL_get_error(tls_.get(), result) != SSL_ERROR_WANT_WRITE)
          return {fail(security::tls_failure(*tls_)), total};
        socket_.await(PolledSocket::writable);
        return {Status::would_block, total};
      }
      rest.remove_prefix(written);
      total += written;
    }
  }
  return {Status::done, total};
}

Stream::Status Stream::setback(int result) {
  const int why = SSL_get_error(tls_.get(), result);
  if (why == SSL_ERROR_WANT_READ) return await_input();
  if (why == SSL_ERROR_WANT_WRITE) return await_input(PolledSocket::writable);
  return why == SSL_ERROR_ZERO_RETURN ? Status::ended : fail(security::tls_failure(*tls_));
}

Stream::Status Stream::await_input(PolledSocket::Event event) {
  read_awaits_ = event;
  socket_.await(event);
  return Status::would_block;
}

Stream::Status Stream::fail(std::string cause) {
  if (!cause.empty()) failure_ = std::make_unique<const std::string>(std::move(cause));
  return Status::failed;
}

Stream::Status Stream::fail_with(int error) { return fail(std::generic_category().message(error)); }

size_t Stream::unread() const { return bytes_queued(descriptor(), SIOCINQ); }

size_t Stream::unacknowledged() const { return bytes_queued(descriptor(), SIOCOUTQ); }

void Stream::set_option(int level, int option, int value) const {
  setsockopt(descriptor(), level, option, &value, sizeof value);
}

void Stream::set_reset_on_close(bool resets) const {
  const linger option{resets ? 1 : 0, 0};
  setsockopt(descriptor(), SOL_SOCKET, SO_LINGER, &option, sizeof option);
}

void Stream::shut_down(int direction) const { shutdown(descriptor(), direction); }

}  // namespace mcring
