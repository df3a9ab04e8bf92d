#include "support/dns_server.h"

#include <arpa/inet.h>
#include <poll.h>

#include <array>
#include <deque>
#include <sstream>

#include "os/endpoint.h"
#include "support/frames.h"

namespace mcring::testing {
namespace {

constexpr size_t kHeaderBytes = 12;
constexpr size_t kLargestDatagram = 512;
constexpr uint16_t kTypeA = 1;
constexpr uint16_t kTypeSrv = 33;

std::string two_bytes(size_t number) { return network_order(number, 2); }
size_t value_of(std::string_view bytes) {
  return static_cast<uint8_t>(bytes[0]) << 8 | static_cast<uint8_t>(bytes[1]);
}

std::string as_labels(const std::string& name) {
  std::string bytes;
  std::istringstream labels(name);
  for (std::string label; getline(labels, label, '.');) bytes += static_cast<char>(label.size()) + label;
  return bytes + '\0';
}

// Its name points at the question's, and it may not be cached.
std::string record(uint16_t type, const std::string& data) {
  return two_bytes(0xC000 + kHeaderBytes) + two_bytes(type) + two_bytes(1) + network_order(0, 4) +
         two_bytes(data.size()) + data;
}

}  // namespace

DnsServer::DnsServer(Clock::duration delay)
    : delay_(delay), datagrams_(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0)) {
  const Endpoint endpoint = resolve_literal(address_).endpoints.at(0);
  if (bind(datagrams_.get(), endpoint.data(), endpoint.size()) != 0)
    throw std::runtime_error("cannot serve DNS");
  thread_ = std::thread(&DnsServer::run, this);
}

DnsServer::~DnsServer() {
  stopping_ = true;
  thread_.join();
}

void DnsServer::publish(const std::string& pod, const Address& at) {
  const std::lock_guard lock(mutex_);
  pods_[as_labels(pod)] = at;
}

void DnsServer::withdraw(const std::string& pod) {
  const std::lock_guard lock(mutex_);
  pods_.erase(as_labels(pod));
}

std::string DnsServer::answer(const std::string& query, size_t largest) const {
  const size_t name_end = query.find('\0', kHeaderBytes) + 1;
  std::string name = query.substr(kHeaderBytes, name_end - kHeaderBytes);
  for (char& letter : name) letter = static_cast<char>(std::tolower(letter));
  const size_t type = value_of(query.substr(name_end));
  const std::lock_guard lock(mutex_);
  const bool is_service = name == as_labels(kService) && !pods_.empty();
  const auto pod = pods_.find(name);
  const bool exists = is_service || pod != pods_.end();
  std::string records;
  size_t count = 0;
  if (type == kTypeSrv && is_service) {
    for (const auto& [labels, at] : pods_)
      records += record(kTypeSrv, network_order(0, 4) + two_bytes(at.port) + labels);
    count = pods_.size();
  } else if (type == kTypeA && pod != pods_.end()) {
    records = record(kTypeA, network_order(ntohl(inet_addr(pod->second.host.c_str())), 4));
    count = 1;
  }
  constexpr size_t kIsAnswer = 0x8580;
  constexpr size_t kIsTruncated = 0x200;
  constexpr size_t kNoSuchName = 3;
  const bool fits = name_end + 4 + records.size() <= largest;
  return query.substr(0, 2) + two_bytes(kIsAnswer | (fits ? 0 : kIsTruncated) | (exists ? 0 : kNoSuchName)) +
         two_bytes(1) + two_bytes(fits ? count : 0) + network_order(0, 4) +
         query.substr(kHeaderBytes, name_end + 4 - kHeaderBytes) + (fits ? records : "");
}

void DnsServer::run() {
  struct Waiting {
    Clock::time_point due;
    sockaddr_in peer;
    std::string query;
  };
  std::deque<Waiting> waiting;
  while (!stopping_) {
    std::array<pollfd, 2> sockets{{{datagrams_.get(), POLLIN, 0}, {stream_listener_.get(), POLLIN, 0}}};
    poll(sockets.data(), sockets.size(), waiting.empty() ? 20 : 1);
    if (sockets[0].revents != 0) {
      Waiting next{Clock::now() + delay_, {}, std::string(kLargestDatagram, '\0')};
      socklen_t size = sizeof(next.peer);
      next.query.resize(recvfrom(datagrams_.get(), next.query.data(), next.query.size(), 0,
                                 reinterpret_cast<sockaddr*>(&next.peer), &size));
      waiting.push_back(next);
    }
    try {
      if (sockets[1].revents != 0) {
        Wire peer(Descriptor(accept4(stream_listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)));
        const std::string reply = answer(peer.read(value_of(peer.read(2))), UINT16_MAX);
        peer.sends(two_bytes(reply.size()) + reply);
      }
    } catch (const std::runtime_error&) {
      continue;  // The proxy has stopped in the middle of a question.
    }
    for (; !waiting.empty() && waiting.front().due <= Clock::now(); waiting.pop_front()) {
      const std::string reply = answer(waiting.front().query, kLargestDatagram);
      sendto(datagrams_.get(), reply.data(), reply.size(), 0,
             reinterpret_cast<sockaddr*>(&waiting.front().peer), sizeof(sockaddr_in));
    }
  }
}

}  // namespace mcring::testing
