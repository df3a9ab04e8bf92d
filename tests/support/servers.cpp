#include "support/servers.h"

#include <poll.h>
#include <sys/socket.h>

#include <atomic>
#include <csignal>
#include <sstream>

namespace mcring::testing {

const std::vector<std::string>& memcached_programs() {
  static const std::vector<std::string> programs = [] {
    const char* list = secure_getenv("MCRING_MEMCACHED");
    std::istringstream words(list != nullptr ? list : "memcached");
    std::vector<std::string> found;
    for (std::string program; getline(words, program, ':');) found.push_back(program);
    return found;
  }();
  return programs;
}

Memcached::Memcached(std::vector<std::string> flags, Address address)
    : address_(std::move(address)), flags_(std::move(flags)) {
  static std::atomic<size_t> turn = 0;
  upgrade_to(memcached_programs().at(turn++ % memcached_programs().size()));
}

bool Memcached::has(protocol::Feature feature) const {
  return protocol::Features(protocol::release_in(connect().ask("version")).value()).has(feature);
}

void Memcached::upgrade_to(const std::string& program) {
  program_ = program;
  start();
}

void Memcached::start() {
  // -u only matters to root, whom memcached otherwise refuses.
  std::vector<std::string> command{program_, "-u", "root", "-t", "2", "-U", "0"};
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

Wire ScriptedServer::accept_silently() const {
  pollfd waiting{listener_.get(), POLLIN, 0};
  if (poll(&waiting, 1, std::chrono::milliseconds(kPatience).count()) != 1)
    throw std::runtime_error("the proxy did not connect");
  return Wire(Descriptor(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)));
}

Wire ScriptedServer::accept(const std::string& version) const {
  Wire wire = accept_silently();
  wire.expects("version\r\n").sends("VERSION " + version + "\r\n");
  return wire;
}

}  // namespace mcring::testing
