#include "net/stream.h"

#include <linux/sockios.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/ioctl.h>

namespace mcring {

size_t Stream::write_some(const memory::Outbox& outbox, ErrorCode& error) {
  if (tls_) return write_tls(outbox, error);
  constexpr size_t kMaxPieces = 64;
  const std::span<const memory::Buffer> chunks =
      outbox.chunks().first(std::min(outbox.chunks().size(), kMaxPieces));
  size_t offered = 0;
  size_t written = 0;
  if (chunks.size() == 1) {
    offered = chunks[0].size();
    written = socket_.write_some(asio::buffer(chunks[0].view()), error);
  } else {
    std::array<asio::const_buffer, kMaxPieces> pieces;
    for (size_t i = 0; i < chunks.size(); ++i) {
      pieces[i] = asio::buffer(chunks[i].view());
      offered += chunks[i].size();
    }
    written = socket_.write_some(std::span(pieces).first(chunks.size()), error);
  }
  if (!error && written < offered) error = asio::error::would_block;
  return written;
}

size_t Stream::unacknowledged() {
  int bytes = 0;
  return ioctl(socket_.native_handle(), SIOCOUTQ, &bytes) == 0 ? static_cast<size_t>(bytes) : 0;
}

void Stream::cancel() {
  ErrorCode ignored;
  ++cancels_;
  socket_.cancel(ignored);
}

void Stream::close() {
  ErrorCode ignored;
  ++cancels_;
  socket_.close(ignored);
  tls_.reset();
}

void Stream::say_goodbye() {
  if (!tls_ || !failure_.empty() || (SSL_get_shutdown(tls_.get()) & SSL_SENT_SHUTDOWN) != 0) return;
  SSL_shutdown(tls_.get());
  ERR_clear_error();
}

Stream::Attempt Stream::shake_hands() {
  ERR_clear_error();
  const int result = SSL_do_handshake(tls_.get());
  return result == 1 ? Attempt() : setback(result);
}

// Reads one TLS record. While the data block has bytes still to come, the rest of the space must not be used.
Stream::Attempt Stream::read_tls(protocol::ReadSpace space) {
  const std::span<char> into = space.block.empty() ? space.rest : space.block;
  Attempt attempt;
  ERR_clear_error();
  const int result = SSL_read_ex(tls_.get(), into.data(), into.size(), &attempt.bytes);
  return result == 1 ? attempt : setback(result);
}

size_t Stream::write_tls(const memory::Outbox& outbox, ErrorCode& error) {
  size_t total = 0;
  ERR_clear_error();
  for (const memory::Buffer& chunk : outbox.chunks()) {
    for (std::string_view rest = chunk.view(); !rest.empty();) {
      size_t written = 0;
      if (const int result = SSL_write_ex(tls_.get(), rest.data(), rest.size(), &written); result != 1) {
        error = setback(result).wait == Socket::wait_write ? ErrorCode(asio::error::would_block)
                                                           : ErrorCode(asio::error::broken_pipe);
        return total;
      }
      rest.remove_prefix(written);
      total += written;
    }
  }
  return total;
}

Stream::Attempt Stream::setback(int result) {
  const int why = SSL_get_error(tls_.get(), result);
  if (why == SSL_ERROR_WANT_READ) return {.wait = Socket::wait_read};
  if (why == SSL_ERROR_WANT_WRITE) return {.wait = Socket::wait_write};
  if (why == SSL_ERROR_ZERO_RETURN) return {asio::error::eof};
  failure_ = security::tls_failure(*tls_);
  return {asio::error::connection_aborted};
}

}  // namespace mcring
