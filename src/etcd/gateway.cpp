#include "etcd/gateway.h"

#include "etcd/client.h"
#include "etcd/watch.h"

namespace mcring::etcd {
namespace {

class JsonGateway final : public Gateway {
 public:
  JsonGateway(EventLoop& loop, DnsCache& dns, const config::Cluster& settings)
      : scheduler_(loop.scheduler()), client_(loop, dns, settings) {}

  Task<std::optional<Result>> commit(Txn txn, Duration patience) override {
    return ask(txn_request(txn), patience, result_in);
  }
  Task<std::optional<Lease>> grant(Duration ttl, Duration patience) override {
    return ask(grant_request(ttl), patience, lease_in);
  }
  Task<std::optional<Lease>> keep_alive(LeaseId lease, Duration patience) override {
    return ask(keep_alive_request(lease), patience, lease_in);
  }

  Task<bool> revoke(LeaseId lease, Duration patience) override {
    Request request = revoke_request(lease);
    const Client::Answer answer = co_await client_.ask(std::move(request), patience);
    co_return answer.reply.verdict == Verdict::lease_is_gone || take(answer, revision_in).has_value();
  }

  std::shared_ptr<void> watch(std::string prefix, Revision revision, Watcher watcher) override {
    return std::make_shared<Watch>(scheduler_, client_, prefix, revision, std::move(watcher));
  }

  std::string trouble() const override { return client_.trouble(); }
  void use_keyring(std::shared_ptr<const security::Keyring> keyring) override {
    client_.use_keyring(std::move(keyring));
  }
  placement::Address endpoint() const override { return client_.endpoint(); }

 private:
  template <typename Value>
  using Reader = std::optional<Value> (*)(const Reply&);

  template <typename Value>
  Task<std::optional<Value>> ask(Request request, Duration patience, Reader<Value> read) {
    const Client::Answer answer = co_await client_.ask(std::move(request), patience);
    co_return take(answer, read);
  }

  template <typename Value>
  std::optional<Value> take(const Client::Answer& answer, Reader<Value> read) {
    const bool is_ok = answer.reply.verdict == Verdict::ok;
    std::optional<Value> value = is_ok ? read(answer.reply) : std::nullopt;
    if (!value) client_.note_trouble(answer.node, is_ok ? "its reply cannot be read" : answer.reply.error);
    return value;
  }

  Scheduler& scheduler_;
  Client client_;
};

}  // namespace

std::unique_ptr<Gateway> make_gateway(EventLoop& loop, DnsCache& dns, const config::Cluster& settings) {
  return std::make_unique<JsonGateway>(loop, dns, settings);
}

}  // namespace mcring::etcd
