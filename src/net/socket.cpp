#include "net/socket.h"

#include <linux/sockios.h>
#include <sys/ioctl.h>

namespace mcring::net {

size_t write_some(Socket& socket, const memory::Outbox& outbox, ErrorCode& error) {
  constexpr size_t kMaxPieces = 64;
  const std::span<const memory::Buffer> chunks =
      outbox.chunks().first(std::min(outbox.chunks().size(), kMaxPieces));
  size_t offered = 0;
  size_t written = 0;
  if (chunks.size() == 1) {
    offered = chunks[0].size();
    written = socket.write_some(asio::buffer(chunks[0].view()), error);
  } else {
    std::array<asio::const_buffer, kMaxPieces> pieces;
    for (size_t i = 0; i < chunks.size(); ++i) {
      pieces[i] = asio::buffer(chunks[i].view());
      offered += chunks[i].size();
    }
    written = socket.write_some(std::span(pieces).first(chunks.size()), error);
  }
  if (!error && written < offered) error = asio::error::would_block;
  return written;
}

size_t unacknowledged(Socket& socket) {
  int bytes = 0;
  return ioctl(socket.native_handle(), SIOCOUTQ, &bytes) == 0 ? static_cast<size_t>(bytes) : 0;
}

}  // namespace mcring::net
