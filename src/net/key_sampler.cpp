#include "net/key_sampler.h"

#include <fmt/format.h>
#include <sys/socket.h>

#include <array>
#include <optional>
#include <thread>

#include "net/blocking.h"
#include "protocol/words.h"

namespace mcring::net {
namespace {

using namespace std::chrono_literals;

constexpr int kTriesWhileBusy = 50;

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
    sample.keys.push_back(protocol::percent_decoded(std::string_view(*line).substr(4, line->find(' ') - 4)));
    if (sample.keys.size() == most) return sample;
  }
  if (line && *line != "END")
    sample.error = fmt::format("it answered lru_crawler metadump with {:?}", line->substr(0, 80));
  return sample;
}

}  // namespace mcring::net
