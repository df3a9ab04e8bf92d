#include "etcd/client.h"

#include <fmt/format.h>

namespace mcring::etcd {
namespace {

constexpr size_t kMaxIdle = 4;
// A fresh token is out of date too if a user or a role changes just then.
constexpr int kMaxLogins = 2;

bool is_nodes_fault(const Reply& reply) {
  return reply.verdict == Verdict::broken || reply.verdict == Verdict::no_leader;
}

}  // namespace

// The context's own random numbers are the same in every proxy.
Client::Client(EventLoop& loop, DnsCache& dns, const config::Cluster& settings)
    : loop_(loop),
      needs_tls_(settings.tls),
      keyring_(settings.keyring ? settings.keyring : std::make_shared<security::Keyring>()),
      current_(std::random_device()() % settings.etcd.size()) {
  for (const placement::Address& address : settings.etcd) nodes_.push_back({address, dns.find(address)});
}

void Client::use_keyring(std::shared_ptr<const security::Keyring> keyring) {
  if (!keyring || (keyring->server_tls != nullptr) != needs_tls_) return;
  const bool has_changed = keyring->digest != keyring_->digest;
  keyring_ = std::move(keyring);
  if (!has_changed) return;
  idle_.clear();
  token_.clear();
}

void Client::note_trouble(std::string_view node, std::string_view why) {
  trouble_ = fmt::format("{}: {}", node, why);
}

// Logging in only when etcd asks for it also serves an etcd whose authentication is turned on or off
// meanwhile.
Task<Client::Answer> Client::ask(Request request, Duration patience, const Follower* asker) {
  const Errand errand{loop_.scheduler().running_time() + patience, asker};
  for (int logins = 0;; ++logins) {
    const std::string old_token = token_;
    Answer answer = co_await ask_any_node(request, errand);
    if (answer.reply.verdict != Verdict::needs_login || logins == kMaxLogins) co_return answer;
    if (!token_.empty() && token_ != old_token) continue;  // Another request has logged in.
    answer = co_await log_in(errand);
    if (answer.reply.verdict != Verdict::ok && answer.reply.verdict != Verdict::login_is_off)
      co_return answer;
  }
}

Task<Client::Answer> Client::log_in(Errand errand) {
  token_.clear();
  const std::optional<security::Credentials>& login = keyring_->etcd_login;
  if (!login)
    co_return Answer{{Verdict::refused, "it asks for a login; set cluster.auth.file"}, endpoint().text()};
  const Request request = login_request(*login);
  Answer answer = co_await ask_any_node(request, errand);
  if (answer.reply.verdict != Verdict::ok) co_return answer;
  token_ = token_in(answer.reply).value_or("");
  if (token_.empty()) answer.reply = {Verdict::broken, "its reply to the login has no token"};
  co_return answer;
}

Task<Client::Answer> Client::ask_any_node(const Request& request, Errand errand) {
  for (size_t tries = 1;; ++tries) {
    Answer answer = co_await ask_current_node(request, errand);
    const bool did_nothing = !answer.was_sent || answer.reply.verdict == Verdict::no_leader;
    if (!did_nothing || tries == nodes_.size() || loop_.scheduler().running_time() >= errand.deadline)
      co_return answer;
  }
}

Task<Client::Answer> Client::ask_current_node(const Request& request, Errand errand) {
  const Node& node = nodes_[current_];
  Answer answer;
  answer.node = node.address.text();
  if (needs_tls_ && !keyring_->server_tls) {
    answer.reply.error = "the certificates have not been loaded";
    co_return answer;
  }
  if (generation_ && *generation_ != node.name->generation()) leave_node(errand.asker);
  const uint64_t moves = moves_;
  const security::Digest digest = keyring_->digest;

  std::unique_ptr<Connection> connection = take_idle();
  std::optional<std::string> failure;
  if (!connection) {
    connection = std::make_unique<Connection>(loop_, node.address, node.name);
    failure = co_await connection->open(keyring_, errand.deadline);
  }
  if (failure) {
    answer.reply.error = *failure;
  } else {
    if (moves == moves_ && !generation_) generation_ = node.name->generation();
    answer.was_sent = true;
    answer.reply = co_await connection->ask(request, token_, errand.deadline);
  }

  if (is_nodes_fault(answer.reply)) {
    if (moves != moves_) co_return answer;
    connection->distrust();
    leave_node(errand.asker);
    current_ = (current_ + 1) % nodes_.size();
  } else if (request.is_stream) {
    if (answer.reply.verdict == Verdict::ok) answer.stream = std::move(connection);
  } else if (moves == moves_ && digest == keyring_->digest && idle_.size() < kMaxIdle &&
             connection->is_reusable()) {
    idle_.push_back(std::move(connection));
  }
  co_return answer;
}

std::unique_ptr<Connection> Client::take_idle() {
  while (!idle_.empty()) {
    std::unique_ptr<Connection> connection = std::move(idle_.back());
    idle_.pop_back();
    if (connection->is_reusable()) return connection;
    token_.clear();  // The node may have restarted; see leave_node().
  }
  return nullptr;
}

// A token names a place in etcd's log. An etcd that was restored to an earlier place does not refuse such a
// token, but waits until its log gets there. So the token goes whenever etcd may have restarted.
void Client::leave_node(const Follower* asker) {
  ++moves_;
  generation_.reset();
  idle_.clear();
  token_.clear();
  for (const Follower& follower : followers_) {
    if (&follower != asker) follower.on_move();
  }
}

}  // namespace mcring::etcd
