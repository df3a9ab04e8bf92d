#pragma once

#include <string>

#include "backend/call.h"

namespace mcring {

// What is said on a new connection before any call: `version`, and a login if the server asks for one. The
// answer shows what the server speaks. Waiting for it keeps writes out of connections that a frozen server's
// kernel accepted.
class Greeting : public Call {
 public:
  static constexpr std::string_view kFirstLine = "version\r\n";

  enum class Step { send, done, failed };
  struct Next {
    Step step;
    std::string bytes;  // to send, for which this call is then to expect another reply
  };
  struct Refusal {
    Failure failure;
    std::string warning;
  };

  // Call with each reply. `login` is "user:password", or empty.
  Next next(const std::string& login);
  // Why it has failed, which it also has if the reply did not fit.
  Refusal refusal() const;

 private:
  bool has_logged_in_ = false;
};

}  // namespace mcring
