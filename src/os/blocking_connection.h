#pragma once

#include <chrono>
#include <stdexcept>
#include <string>

#include "os/descriptor.h"
#include "placement/spec.h"
#include "security/keyring.h"

namespace mcring {

struct ConnectionError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// A connection for threads that do one thing at a time and may wait. Each step throws ConnectionError if it
// fails or outlasts the timeout.
class BlockingConnection {
 public:
  // Tries every address of a name.
  BlockingConnection(const placement::Address& address, std::chrono::milliseconds timeout);

  // Starts TLS and logs in, as far as the keyring and the server ask for them.
  void greet(const placement::Address& server, const security::Keyring& keyring);

  void write(std::string_view bytes);
  // The next line without its ending, which is valid until the next read.
  std::string_view read_line();
  std::string read_to_end();

 private:
  // False at the end of the stream.
  bool read_more();
  [[noreturn]] void fail() const;

  Descriptor socket_;
  security::TlsSession tls_;
  std::string unread_;
  size_t taken_ = 0;
};

}  // namespace mcring
