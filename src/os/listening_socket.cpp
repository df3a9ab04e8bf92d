#include "os/listening_socket.h"

#include <fmt/format.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>

#include <system_error>

#include "os/systemd.h"

namespace mcring {
namespace {

void set_option(int socket, int level, int option, bool on) {
  const int value = on ? 1 : 0;
  setsockopt(socket, level, option, &value, sizeof(value));
}

// Only a socket that nobody listens on is ours to replace.
void remove_stale_socket(const std::string& path, const Endpoint& endpoint) {
  struct stat status {};
  if (lstat(path.c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return;
  const Descriptor probe(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (connect(probe.get(), endpoint.data(), endpoint.size()) != 0 && errno == ECONNREFUSED)
    unlink(path.c_str());
}

BindError bind_error(const placement::Address& address, int error) {
  const char* fix = "check the address";
  if (error == EADDRINUSE) fix = "stop whatever is using it, or choose another address";
  struct stat status {};
  if (error == EADDRINUSE && address.is_unix() && lstat(address.host.c_str(), &status) == 0 &&
      !S_ISSOCK(status.st_mode))
    fix = "it is a file and not a socket, so choose another path";
  if (error == EADDRINUSE && has_inherited_port(address.port)) {
    fix =
        "systemd holds that port under another address, so run `systemctl disable --now mcring.socket` and "
        "`systemctl restart mcring`, or move that socket as docs/operations.md says";
  }
  if (error == EADDRNOTAVAIL) fix = "use an address of this machine";
  if (error == EACCES) fix = "use a port above 1023, or a folder that this user may write to";
  if (error == ENOENT) fix = "create its folder first";
  return BindError(fmt::format("cannot listen on {}: {}; {}", address.text(),
                               std::generic_category().message(error), fix));
}

}  // namespace

ListeningSocket::ListeningSocket(const config::Listener& listener, const config::Pool& pool,
                                 const Resolved& resolved) {
  const placement::Address& address = listener.address;
  if (resolved.endpoints.empty()) {
    throw BindError(fmt::format("cannot listen on {}: {}; use an IP address of this machine", address.text(),
                                resolved.error));
  }
  const Endpoint& endpoint = resolved.endpoints.front();
  socket_ = take_inherited(endpoint);
  inherited_ = socket_.is_open();
  if (inherited_) {
    set_option(descriptor(), IPPROTO_TCP, TCP_NODELAY, true);
    return;
  }
  socket_ = Descriptor(socket(endpoint.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket_.is_open()) throw bind_error(address, errno);
  if (address.is_unix()) {
    remove_stale_socket(address.host, endpoint);
  } else {
    set_option(descriptor(), SOL_SOCKET, SO_REUSEADDR, true);
    set_option(descriptor(), SOL_SOCKET, SO_REUSEPORT, pool.reuse_port);
    set_option(descriptor(), IPPROTO_TCP, TCP_NODELAY, true);
  }
  if (bind(descriptor(), endpoint.data(), endpoint.size()) != 0) throw bind_error(address, errno);
  if (address.is_unix()) path_ = address.host;
  configure(listener, pool);
  // Two sockets can bind one port, and only the second to listen fails.
  if (listen(descriptor(), static_cast<int>(pool.backlog)) != 0) throw bind_error(address, errno);
}

ListeningSocket::~ListeningSocket() {
  if (!path_.empty()) unlink(path_.c_str());
}

void ListeningSocket::configure(const config::Listener& listener, const config::Pool& pool) const {
  if (path_.empty()) {
    set_option(descriptor(), SOL_SOCKET, SO_KEEPALIVE, pool.tcp_keepalive);
    set_option(descriptor(), SOL_SOCKET, SO_REUSEPORT, pool.reuse_port);
  } else if (listener.mode != 0) {
    chmod(path_.c_str(), listener.mode);
  }
  listen(descriptor(), static_cast<int>(pool.backlog));
}

}  // namespace mcring
