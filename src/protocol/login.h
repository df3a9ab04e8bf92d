#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace mcring::protocol {

struct Login {
  std::string_view user;
  std::string_view password;
};

// Reads a data block with its ending. It holds "user password" in text, and SASL PLAIN's
// "identity\0user\0password" in binary.
constexpr std::optional<Login> read_login(std::string_view block, bool is_binary) {
  block.remove_suffix(2);
  const char separator = is_binary ? '\0' : ' ';
  if (is_binary) {
    if (block.find(separator) == std::string_view::npos) return std::nullopt;
    block.remove_prefix(block.find(separator) + 1);
  }
  const size_t at = block.find(separator);
  if (at == std::string_view::npos) return std::nullopt;
  return Login{block.substr(0, at), block.substr(at + 1)};
}

// The command that logs in to a server that runs with -Y. `login` is "user password".
inline std::string login_command(const std::string& login) {
  return "set login 0 0 " + std::to_string(login.size()) + "\r\n" + login + "\r\n";
}

}  // namespace mcring::protocol
