#pragma once

#include <array>
#include <boost/asio/basic_stream_socket.hpp>
#include <boost/asio/generic/stream_protocol.hpp>

#include "memory/outbox.h"
#include "net/event_loop.h"
#include "protocol/inbox.h"

namespace mcring::net {

// TCP or Unix alike.
using Protocol = asio::generic::stream_protocol;
using Socket = asio::basic_stream_socket<Protocol, Executor>;

template <typename Handler>
void async_read(Socket& socket, protocol::ReadSpace space, Handler handler) {
  const asio::mutable_buffer rest(space.rest.data(), space.rest.size());
  if (space.block.empty()) {
    socket.async_read_some(rest, std::move(handler));
  } else {
    socket.async_read_some(std::array{asio::buffer(space.block.data(), space.block.size()), rest},
                           std::move(handler));
  }
}

// Writes what a non-blocking socket will take. `error` is would_block if that was not all it was offered.
size_t write_some(Socket& socket, const memory::Outbox& outbox, ErrorCode& error);

// Bytes that the kernel has taken and the peer has not.
size_t unacknowledged(Socket& socket);

}  // namespace mcring::net
