#include "net/membership_query.h"

#include <ares.h>
#include <arpa/inet.h>
#include <arpa/nameser.h>
#include <fmt/format.h>
#include <netdb.h>
#include <poll.h>

#include <algorithm>
#include <array>
#include <map>

namespace mcring::net {
namespace {

using placement::Member;

constexpr std::chrono::seconds kLongestQuery{4};

class Resolver {
 public:
  Resolver(const std::optional<placement::Address>& server, std::stop_token stop) : stop_(std::move(stop)) {
    ares_options options{.timeout = 700, .tries = 2};
    status_ = ares_init_options(&channel_, &options, ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES);
    if (status_ == ARES_SUCCESS && server)
      status_ = ares_set_servers_ports_csv(channel_, server->text().c_str());
  }
  Resolver(const Resolver&) = delete;
  Resolver& operator=(const Resolver&) = delete;
  ~Resolver() {
    if (channel_ != nullptr) ares_destroy(channel_);
  }

  // A machine with both kinds of address must count once, so IPv6 is used only where there is no IPv4.
  int addresses(const std::string& name, std::vector<std::string>& found) {
    int status = ARES_ENODATA;
    for (const int type : {ns_t_a, ns_t_aaaa}) {
      if (status != ARES_ENODATA) break;
      const Answer answer = ask(name, type);
      hostent* host = nullptr;
      status = answer.status;
      if (status != ARES_SUCCESS) continue;
      status = type == ns_t_a
                   ? ares_parse_a_reply(answer.bytes.data(), answer.size(), &host, nullptr, nullptr)
                   : ares_parse_aaaa_reply(answer.bytes.data(), answer.size(), &host, nullptr, nullptr);
      for (size_t i = 0; host != nullptr && host->h_addr_list[i] != nullptr; ++i) {
        std::array<char, INET6_ADDRSTRLEN> text{};
        found.emplace_back(inet_ntop(host->h_addrtype, host->h_addr_list[i], text.data(), text.size()));
      }
      if (host != nullptr) ares_free_hostent(host);
    }
    return status;
  }

  int services(const std::string& name, std::vector<placement::Address>& found) {
    const Answer answer = ask(name, ns_t_srv);
    ares_srv_reply* records = nullptr;
    const int status = answer.status != ARES_SUCCESS
                           ? answer.status
                           : ares_parse_srv_reply(answer.bytes.data(), answer.size(), &records);
    for (const ares_srv_reply* record = records; record != nullptr; record = record->next) {
      std::string host = record->host;
      std::ranges::transform(host, host.begin(), [](unsigned char byte) { return std::tolower(byte); });
      const bool tame =
          host.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") == std::string::npos;
      if (tame && !host.empty() && record->port != 0) found.push_back({host, record->port});
    }
    ares_free_data(records);
    return status;
  }

 private:
  struct Answer {
    int status = -1;
    std::vector<unsigned char> bytes;

    int size() const { return static_cast<int>(bytes.size()); }
  };

  Answer ask(const std::string& name, int type) {
    if (status_ != ARES_SUCCESS) return {status_};
    Answer answer;
    const ares_callback keep = [](void* into, int status, int /*timeouts*/, unsigned char* bytes, int size) {
      *static_cast<Answer*>(into) = {status, {bytes, bytes + size}};
    };
    ares_search(channel_, name.c_str(), ns_c_in, type, keep, &answer);
    while (answer.status < 0 && !stop_.stop_requested() && std::chrono::steady_clock::now() < deadline_)
      turn();
    if (answer.status >= 0) return answer;
    ares_cancel(channel_);
    return {status_ = ARES_ETIMEOUT};
  }

  void turn() {
    std::array<ares_socket_t, ARES_GETSOCK_MAXNUM> sockets{};
    const auto wanted = static_cast<unsigned>(ares_getsock(channel_, sockets.data(), ARES_GETSOCK_MAXNUM));
    std::vector<pollfd> watched;
    for (unsigned i = 0; i < ARES_GETSOCK_MAXNUM; ++i) {
      const int events = ((wanted >> i & 1) != 0 ? POLLIN : 0) |
                         ((wanted >> (i + ARES_GETSOCK_MAXNUM) & 1) != 0 ? POLLOUT : 0);
      if (events != 0) watched.push_back({sockets[i], static_cast<short>(events), 0});
    }
    poll(watched.data(), watched.size(), 50);
    for (const pollfd& socket : watched) {
      ares_process_fd(channel_, (socket.revents & ~POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD,
                      (socket.revents & POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD);
    }
  }

  std::stop_token stop_;
  ares_channel channel_ = nullptr;
  int status_;
  std::chrono::steady_clock::time_point deadline_ = std::chrono::steady_clock::now() + kLongestQuery;
};

}  // namespace

Membership query_membership(const config::Discovery& source, const std::stop_token& stop) {
  Resolver resolver(source.resolver, stop);
  std::map<std::string, Member> members;  // by label
  int status = ARES_SUCCESS;
  if (source.is_srv()) {
    // The target is the label, so a server that comes back at another address keeps its keys.
    std::vector<placement::Address> targets;
    status = resolver.services(source.name.host, targets);
    for (const placement::Address& target : targets) {
      std::vector<std::string> hosts;
      resolver.addresses(target.host + ".", hosts);
      members[target.text()] = {
          {hosts.empty() ? target.host : std::ranges::min(hosts), target.port}, 1, target.text()};
    }
  } else {
    std::vector<std::string> hosts;
    status = resolver.addresses(source.name.host, hosts);
    for (const std::string& host : hosts) {
      const placement::Address address{host, source.name.port};
      members[address.text()] = {address};
    }
  }

  if (status != ARES_SUCCESS) return {{}, ares_strerror(status)};
  if (members.empty() || members.size() > placement::kMaxServers)
    return {{}, fmt::format("it lists {} servers", members.size())};
  Membership membership;
  for (auto& [label, member] : members) membership.servers.push_back(std::move(member));
  return membership;
}

}  // namespace mcring::net
