#include "support/servers.h"

#include <poll.h>
#include <sys/socket.h>

#include <csignal>

namespace mcring::testing {

Memcached::Memcached(std::vector<std::string> flags, Address address)
    : address_(std::move(address)), flags_(std::move(flags)) {
  start();
}

void Memcached::start() {
  // -u only matters to root, whom memcached otherwise refuses.
  std::vector<std::string> command{"memcached", "-u", "root", "-t", "2", "-U", "0"};
  if (address_.is_unix()) {
    command.insert(command.end(), {"-s", address_.host});
  } else {
    command.insert(command.end(), {"-l", address_.host, "-p", std::to_string(address_.port)});
  }
  command.insert(command.end(), flags_.begin(), flags_.end());
  process_.reset();
  process_ = std::make_unique<Process>(command);
  wait_until("memcached listens", [this] {
    if (!process_->is_running()) throw std::runtime_error("memcached did not start: " + process_->errors());
    return try_connect(address_).is_open();
  });
}

void Memcached::thaw() const { process_->signal(SIGCONT); }

Wire ScriptedServer::accept(const std::string& version) const {
  pollfd waiting{listener_.get(), POLLIN, 0};
  if (poll(&waiting, 1, std::chrono::milliseconds(kPatience).count()) != 1)
    throw std::runtime_error("the proxy did not connect");
  Wire wire(net::Descriptor(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)));
  wire.expects("version\r\n").sends("VERSION " + version + "\r\n");
  return wire;
}

}  // namespace mcring::testing
