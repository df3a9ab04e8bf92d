#pragma once

#include "etcd/connection.h"

namespace mcring::etcd {

// Gets a request to a node that works, with a token if etcd wants one. Each request under way has a
// connection to itself, so none waits for another. Control thread only.
class Client : boost::noncopyable {
 public:
  // Is told when requests move to another node. `on_move` must not destroy anything.
  struct Follower {
    std::function<void()> on_move;
    ListHook link;
  };

  struct Answer {
    Reply reply;
    std::string node;
    std::unique_ptr<Connection> stream;  // of a stream that has begun well
    bool was_sent = false;
  };

  Client(EventLoop& loop, DnsCache& dns, const config::Cluster& settings);

  // A move that the request itself causes is kept from `asker`.
  Task<Answer> ask(Request request, Duration patience, const Follower* asker = nullptr);
  void add(Follower& follower) { followers_.push_back(follower); }
  void use_keyring(std::shared_ptr<const security::Keyring> keyring);

  const placement::Address& endpoint() const { return nodes_[current_].address; }
  void note_trouble(std::string_view node, std::string_view why);
  const std::string& trouble() const { return trouble_; }

 private:
  struct Node {
    placement::Address address;
    std::shared_ptr<DnsEntry> name;
  };
  struct Errand {
    Time deadline;
    const Follower* asker;
  };

  Task<Answer> log_in(Errand errand);
  Task<Answer> ask_any_node(const Request& request, Errand errand);
  Task<Answer> ask_current_node(const Request& request, Errand errand);
  std::unique_ptr<Connection> take_idle();
  void leave_node(const Follower* asker);

  EventLoop& loop_;
  const bool needs_tls_;
  std::shared_ptr<const security::Keyring> keyring_;
  std::vector<Node> nodes_;
  size_t current_;
  // Counts the moves, so that requests which fail together cause only one.
  uint64_t moves_ = 0;
  // Of the current node's name, once there is a connection. It changes when the name leads to another
  // machine.
  std::optional<uint64_t> generation_;
  std::vector<std::unique_ptr<Connection>> idle_;
  IntrusiveList<Follower, &Follower::link> followers_;
  std::string token_;  // empty until etcd has asked for one
  std::string trouble_;
};

}  // namespace mcring::etcd
