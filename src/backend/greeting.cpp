#include "backend/greeting.h"

#include <fmt/format.h>

#include "protocol/login.h"

namespace mcring {

Greeting::Next Greeting::next(const std::string& login) {
  if (request.command == Command::set) {
    if (!succeeded()) return {Step::failed};
    request.command = Command::version;
    return {Step::send, std::string(kFirstLine)};
  }
  // The password goes only to a server that asks for it. Any other would store it as an item.
  if (reply.view() == protocol::lines::kUnauthenticated) {
    if (login.empty() || std::exchange(has_logged_in_, true)) return {Step::failed};
    request.command = Command::set;
    return {Step::send, protocol::login_command(login)};
  }
  // Any other error only shows that the server lacks `version`, as hosted ones may.
  return {reply.view().find("Too many open connections") == std::string_view::npos ? Step::done
                                                                                   : Step::failed};
}

Greeting::Refusal Greeting::refusal() const {
  if (has_logged_in_) return {Failure::login, "it refuses the login; check server_auth.file"};
  if (reply.view() == protocol::lines::kUnauthenticated)
    return {Failure::login, "it requires a login; set server_auth.file"};
  if (reply.empty()) return {Failure::bad_reply, "it does not answer `version` as memcached does"};
  // No key or value has been sent yet, so the line cannot hold one.
  return {Failure::refused,
          fmt::format("it says {:?}", protocol::without_ending(reply.view()).substr(0, 80))};
}

}  // namespace mcring
