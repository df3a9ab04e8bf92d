#pragma once

#include <functional>
#include <memory>

namespace mcring {

class Backend;

// One connection under a Backend: a socket, or a simulation of one. It reports through the Backend's on_
// functions until half_close() or close().
class Transport {
 public:
  virtual ~Transport() = default;

  // Sends the Backend's outbox, now or when it can.
  virtual void write() = 0;
  // Whether bytes have arrived that are yet to be reported.
  virtual bool has_input() = 0;
  // Sends nothing more, and discards replies. is_finished() becomes true when the server has worked off all
  // that it was sent, and has closed.
  virtual void half_close() = 0;
  virtual bool is_finished() const = 0;
  virtual void close() = 0;
  // Whether the server's name now leads elsewhere.
  virtual bool is_outdated() const = 0;
};

// Starts to connect. Nothing is reported before it returns.
using Dial = std::function<std::shared_ptr<Transport>(Backend&)>;

}  // namespace mcring
