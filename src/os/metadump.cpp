#include "os/metadump.h"

#include <fmt/format.h>

#include <thread>

#include "os/blocking_connection.h"
#include "protocol/dump.h"
#include "protocol/words.h"

namespace mcring {

std::string Metadump::run() const try {
  using namespace std::chrono_literals;
  BlockingConnection server(location, timeout);
  server.greet(address, *keyring);
  std::string_view line;
  for (int tries = 1;; ++tries) {
    server.write(is_exhaustive ? "lru_crawler metadump hash\r\n" : "lru_crawler metadump all\r\n");
    line = server.read_line();
    if (line == "OK")
      line = server.read_line();  // Since 1.6.43 this comes first, even if the crawl then fails.
    if (!line.starts_with("BUSY") && !line.starts_with("ERROR locked")) break;
    if (!keeps_waiting(tries)) return "its crawler stays busy";
    std::this_thread::sleep_for(100ms);
  }
  // Hanging up ends the crawl.
  for (; line.starts_with("key="); line = server.read_line()) {
    const std::string key = gives_lines ? std::string(line) : protocol::dumped_key(line);
    std::string_view size = line.substr(std::min(line.find(" size="), line.size()));
    size = protocol::take_word(size);
    if (!on_key(key, protocol::to_number<uint32_t>(size.substr(size.find('=') + 1)).value_or(0))) return {};
  }
  if (line == "END") return {};
  // Only the first word, since the rest could be part of a key.
  return fmt::format("it answered lru_crawler metadump with {:?}; it must not run with -X or no_lru_crawler",
                     protocol::take_word(line).substr(0, 20));
} catch (const ConnectionError& error) {
  return error.what();
}

}  // namespace mcring
