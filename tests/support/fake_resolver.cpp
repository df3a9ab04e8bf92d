// Preloaded into the proxy in place of the system's resolver, so that no look-up leaves the test. Names come
// from the file that MCRING_TEST_HOSTS names: one line each, with its addresses after it. `hang` as an
// address never answers.
#include <arpa/inet.h>
#include <netdb.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <sstream>
#include <string>

namespace {

struct Entry {
  addrinfo info;
  sockaddr_in address;
};

std::string addresses_of(const std::string& name) {
  std::ifstream hosts(secure_getenv("MCRING_TEST_HOSTS"));
  for (std::string line; getline(hosts, line);) {
    if (line.starts_with(name + " ")) return line.substr(name.size());
  }
  return {};
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's names are reserved
extern "C" int getaddrinfo(const char* name, const char* service, const addrinfo* hints, addrinfo** result) {
  in_addr ip{};
  const bool literal = inet_pton(AF_INET, name, &ip) == 1;
  if (!literal && (hints->ai_flags & AI_NUMERICHOST) != 0) return EAI_NONAME;
  std::istringstream addresses(literal ? name : addresses_of(name));

  *result = nullptr;
  addrinfo** last = result;
  for (std::string address; addresses >> address;) {
    while (address == "hang") pause();
    auto* entry = new Entry{};
    entry->address = {.sin_family = AF_INET, .sin_port = htons(static_cast<uint16_t>(std::stoi(service)))};
    inet_pton(AF_INET, address.c_str(), &entry->address.sin_addr);
    entry->info = {.ai_family = AF_INET,
                   .ai_socktype = SOCK_STREAM,
                   .ai_addrlen = sizeof(sockaddr_in),
                   .ai_addr = reinterpret_cast<sockaddr*>(&entry->address)};
    *last = &entry->info;
    last = &entry->info.ai_next;
  }
  return *result == nullptr ? EAI_NONAME : 0;
}

extern "C" void freeaddrinfo(addrinfo* list) noexcept {
  while (list != nullptr) {
    auto* entry = reinterpret_cast<Entry*>(list);
    list = list->ai_next;
    delete entry;
  }
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
