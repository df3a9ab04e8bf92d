#include "os/dns_resolver.h"

#include <ares.h>
#include <arpa/inet.h>
#include <arpa/nameser.h>
#include <netdb.h>
#include <poll.h>

#include <array>

namespace mcring {
namespace {

using Answer = DnsResolver::Answer;
using Type = DnsResolver::Type;

constexpr std::chrono::seconds kLongestQuery{4};

placement::Address ip_address(int family, const void* bytes) {
  std::array<char, INET6_ADDRSTRLEN> text{};
  return {inet_ntop(family, bytes, text.data(), text.size())};
}

void deliver(void* into, int status, std::vector<placement::Address> records) {
  if (status == ARES_SUCCESS && records.empty()) status = ARES_ENODATA;
  *static_cast<std::optional<Answer>*>(into) = {
      std::move(records), status == ARES_SUCCESS ? "" : ares_strerror(status), status == ARES_ENODATA};
}

// c-ares 1.28 has a new way to ask and to read answers, and deprecates the only one that 1.18 has.
#if ARES_VERSION >= 0x011c00

void on_answer(void* into, ares_status_t status, size_t /*timeouts*/, const ares_dns_record_t* answer) {
  std::vector<placement::Address> records;
  for (size_t i = 0; status == ARES_SUCCESS && i < ares_dns_record_rr_cnt(answer, ARES_SECTION_ANSWER); ++i) {
    const ares_dns_rr_t* record = ares_dns_record_rr_get_const(answer, ARES_SECTION_ANSWER, i);
    const ares_dns_rec_type_t type = ares_dns_rr_get_type(record);
    if (type == ARES_REC_TYPE_A) {
      records.push_back(ip_address(AF_INET, ares_dns_rr_get_addr(record, ARES_RR_A_ADDR)));
    } else if (type == ARES_REC_TYPE_AAAA) {
      records.push_back(ip_address(AF_INET6, ares_dns_rr_get_addr6(record, ARES_RR_AAAA_ADDR)));
    } else if (type == ARES_REC_TYPE_SRV) {
      records.push_back(
          {ares_dns_rr_get_str(record, ARES_RR_SRV_TARGET), ares_dns_rr_get_u16(record, ARES_RR_SRV_PORT)});
    }
  }
  deliver(into, status, std::move(records));
}

void send_question(ares_channeldata* channel, const std::string& name, Type type, void* into) {
  constexpr ares_dns_rec_type_t kTypes[] = {ARES_REC_TYPE_A, ARES_REC_TYPE_AAAA, ARES_REC_TYPE_SRV};
  ares_dns_record_t* question = nullptr;
  ares_status_t status =
      ares_dns_record_create(&question, 0, ARES_FLAG_RD, ARES_OPCODE_QUERY, ARES_RCODE_NOERROR);
  if (status == ARES_SUCCESS)
    status =
        ares_dns_record_query_add(question, name.c_str(), kTypes[static_cast<size_t>(type)], ARES_CLASS_IN);
  if (status == ARES_SUCCESS) status = ares_search_dnsrec(channel, question, on_answer, into);
  if (status != ARES_SUCCESS) deliver(into, status, {});
  ares_dns_record_destroy(question);
}

#else

template <Type Asked>
void on_answer(void* into, int status, int /*timeouts*/, unsigned char* bytes, int size) {
  std::vector<placement::Address> records;
  if (status == ARES_SUCCESS && Asked == Type::srv) {
    ares_srv_reply* first = nullptr;
    status = ares_parse_srv_reply(bytes, size, &first);
    for (const ares_srv_reply* record = first; record != nullptr; record = record->next)
      records.push_back({record->host, record->port});
    ares_free_data(first);
  } else if (status == ARES_SUCCESS) {
    hostent* host = nullptr;
    status = Asked == Type::a ? ares_parse_a_reply(bytes, size, &host, nullptr, nullptr)
                              : ares_parse_aaaa_reply(bytes, size, &host, nullptr, nullptr);
    for (size_t i = 0; host != nullptr && host->h_addr_list[i] != nullptr; ++i)
      records.push_back(ip_address(host->h_addrtype, host->h_addr_list[i]));
    if (host != nullptr) ares_free_hostent(host);
  }
  deliver(into, status, std::move(records));
}

void send_question(ares_channeldata* channel, const std::string& name, Type type, void* into) {
  constexpr std::pair<int, ares_callback> kTypes[] = {
      {ns_t_a, on_answer<Type::a>}, {ns_t_aaaa, on_answer<Type::aaaa>}, {ns_t_srv, on_answer<Type::srv>}};
  const auto [number, callback] = kTypes[static_cast<size_t>(type)];
  ares_search(channel, name.c_str(), ns_c_in, number, callback, into);
}

#endif

}  // namespace

DnsResolver::DnsResolver(Scheduler& scheduler, const std::optional<placement::Address>& server)
    : scheduler_(scheduler), deadline_(scheduler.running_time() + kLongestQuery) {
  ares_options options{.timeout = 700, .tries = 2};
  options.sock_state_cb_data = &sockets_;
  options.sock_state_cb = [](void* data, ares_socket_t socket, int reads, int writes) {
    auto& sockets = *static_cast<std::map<int, short>*>(data);
    sockets[socket] = static_cast<short>((reads != 0 ? POLLIN : 0) | (writes != 0 ? POLLOUT : 0));
    if (reads == 0 && writes == 0) sockets.erase(socket);
  };
  status_ =
      ares_init_options(&channel_, &options, ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB);
  if (status_ == ARES_SUCCESS && server)
    status_ = ares_set_servers_ports_csv(channel_, server->text().c_str());
}

DnsResolver::~DnsResolver() {
  if (channel_ != nullptr) ares_destroy(channel_);
}

Task<Answer> DnsResolver::ask(std::string name, Type type) {
  if (status_ != ARES_SUCCESS) co_return Answer{.error = ares_strerror(status_)};
  std::optional<Answer>& answer = answers_.emplace_back();
  const Duration time_left = deadline_ - scheduler_.running_time();
  if (time_left > Duration()) send_question(channel_, name, type, &answer);
  const auto is_answered = [&] {
    turn();
    return answer.has_value();
  };
  co_await poll_until(scheduler_, time_left, is_answered);
  co_return answer.value_or(Answer{.error = ares_strerror(ARES_ETIMEOUT)});
}

void DnsResolver::turn() {
  std::vector<pollfd> watched;
  watched.reserve(sockets_.size());
  for (const auto& [socket, events] : sockets_) watched.push_back({socket, events, 0});
  poll(watched.data(), watched.size(), 0);
  for (const pollfd& socket : watched) {
    ares_process_fd(channel_, (socket.revents & ~POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD,
                    (socket.revents & POLLOUT) != 0 ? socket.fd : ARES_SOCKET_BAD);
  }
  if (watched.empty()) ares_process_fd(channel_, ARES_SOCKET_BAD, ARES_SOCKET_BAD);  // Retries may be due.
}

}  // namespace mcring
