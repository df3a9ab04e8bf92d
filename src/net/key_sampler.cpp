#include "net/key_sampler.h"

#include <fmt/format.h>

#include <array>
#include <charconv>
#include <optional>
#include <system_error>
#include <thread>

#include "net/descriptor.h"
#include "net/endpoint.h"
#include "protocol/words.h"

namespace mcring::net {
namespace {

using namespace std::chrono_literals;

constexpr int kTriesWhileBusy = 50;

std::string last_error() {
  return errno == EAGAIN || errno == EINPROGRESS ? "timed out" : std::generic_category().message(errno);
}

Descriptor connect_to(const placement::Address& address, std::chrono::milliseconds timeout,
                      std::string& error) {
  const Resolved resolved = resolve(address);
  error = resolved.error;
  for (const Endpoint& endpoint : resolved.endpoints) {
    Descriptor server(socket(endpoint.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
    const timeval limit{timeout.count() / 1000, timeout.count() % 1000 * 1000};
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
      setsockopt(server.get(), SOL_SOCKET, option, &limit, sizeof(limit));
    const bool connected = connect(server.get(), endpoint.data(), endpoint.size()) == 0;
    error = connected ? "" : last_error();
    if (connected) return server;
  }
  return Descriptor();
}

std::optional<std::string> read_line(const Descriptor& server, std::string& unread, std::string& error) {
  while (unread.find('\n') == std::string::npos && unread.size() < 4096) {
    std::array<char, 4096> bytes{};
    const ssize_t got = recv(server.get(), bytes.data(), bytes.size(), 0);
    if (got <= 0) {
      error = got == 0 ? "it closed the connection" : last_error();
      return std::nullopt;
    }
    unread.append(bytes.data(), static_cast<size_t>(got));
  }
  const std::string line = unread.substr(0, std::min(unread.find('\n'), unread.size() - 1) + 1);
  unread.erase(0, line.size());
  return std::string(protocol::without_ending(line));
}

std::string percent_decoded(std::string_view text) {
  std::string bytes;
  for (size_t i = 0; i < text.size(); ++i) {
    auto byte = static_cast<uint8_t>(text[i]);
    if (byte == '%' && i + 2 < text.size()) {
      std::from_chars(&text[i + 1], &text[i + 2] + 1, byte, 16);
      i += 2;
    }
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

}  // namespace

KeySample sample_keys(const placement::Address& address, size_t most, std::chrono::milliseconds timeout) {
  KeySample sample;
  const Descriptor server = connect_to(address, timeout, sample.error);
  if (!server.is_open()) return sample;

  std::string unread;
  std::optional<std::string> line;
  for (int tries = 0; tries == 0 || (tries < kTriesWhileBusy && line && line->starts_with("BUSY")); ++tries) {
    if (tries > 0) std::this_thread::sleep_for(100ms);  // a server has one crawler
    constexpr std::string_view kCommand = "lru_crawler metadump all\r\n";
    send(server.get(), kCommand.data(), kCommand.size(), MSG_NOSIGNAL);
    line = read_line(server, unread, sample.error);
  }
  // Hanging up ends the crawl.
  for (; line && line->starts_with("key="); line = read_line(server, unread, sample.error)) {
    sample.keys.push_back(percent_decoded(std::string_view(*line).substr(4, line->find(' ') - 4)));
    if (sample.keys.size() == most) return sample;
  }
  if (line && *line != "END")
    sample.error = fmt::format("it answered lru_crawler metadump with {:?}", line->substr(0, 80));
  return sample;
}

}  // namespace mcring::net
