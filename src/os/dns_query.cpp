#include "os/dns_query.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <random>

#include "os/dns_resolver.h"

namespace mcring {
namespace {

using placement::Address;
using Members = std::map<std::string, Roster::Listed>;  // by label

// More answers at once could overflow the socket's buffer.
constexpr size_t kLookUpsAtOnce = 64;

// A machine with both kinds of address must count once, so IPv6 is used only where there is no IPv4.
Task<DnsResolver::Answer> addresses_of(DnsResolver& resolver, std::string name) {
  DnsResolver::Answer answer = co_await resolver.ask(name, DnsResolver::Type::a);
  if (answer.has_no_records) answer = co_await resolver.ask(name, DnsResolver::Type::aaaa);
  co_return answer;
}

// The ring knows only the target, so a server that comes back at another address is no ring edit.
Task<> resolve_targets(DnsResolver& resolver, std::vector<Address>& targets, Members& members) {
  while (!targets.empty()) {
    Address target = std::move(targets.back());
    targets.pop_back();
    std::ranges::transform(target.host, target.host.begin(),
                           [](unsigned char byte) { return std::tolower(byte); });
    const bool is_tame =
        target.host.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") == std::string::npos;
    if (!is_tame || target.host.empty() || target.port == 0) continue;
    const DnsResolver::Answer answer = co_await addresses_of(resolver, target.host + ".");
    Roster::Listed& server = members[target.text()] = {{target, 1, target.text()}};
    if (!answer.records.empty())
      server.at = {std::ranges::min(answer.records, {}, &Address::host).host, target.port};
  }
}

}  // namespace

Task<Membership> query_membership(Scheduler& scheduler, config::Discovery source) {
  DnsResolver resolver(scheduler, source.resolver);
  Members members;
  DnsResolver::Answer answer;
  if (source.is_srv()) {
    answer = co_await resolver.ask(source.name.host, DnsResolver::Type::srv);
    // If time runs out, it is not the same targets that go without each time.
    std::ranges::shuffle(answer.records, std::minstd_rand(std::random_device()()));
    TaskGroup look_ups(scheduler);
    for (size_t i = 0; i < kLookUpsAtOnce; ++i)
      look_ups.spawn(resolve_targets(resolver, answer.records, members));
    co_await look_ups;
  } else {
    answer = co_await addresses_of(resolver, source.name.host);
    for (const Address& record : answer.records) {
      const Address address{record.host, source.name.port};
      members[address.text()] = {{address}, address};
    }
  }

  Membership membership{.error = answer.error};
  if (answer.error.empty() && (members.empty() || members.size() > placement::kMaxServers))
    membership.error = fmt::format("it lists {} servers", members.size());
  if (!membership.error.empty()) co_return membership;
  for (auto& [label, member] : members) membership.servers.push_back(std::move(member));
  co_return membership;
}

}  // namespace mcring
