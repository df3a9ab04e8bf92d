#pragma once

#include <boost/json/object.hpp>

#include "cluster/etcd.h"
#include "security/users.h"

// The JSON of etcd's v3 gateway. Nothing here throws, whatever etcd sends.
namespace mcring::etcd {

using cluster::Etcd;

struct Request {
  std::string_view path;
  std::string body;
  bool is_stream = false;  // The reply has a message on each line, and no end.
};

Request txn_request(const Etcd::Txn& txn);
Request grant_request(Duration ttl);
Request keep_alive_request(Etcd::LeaseId lease);
Request revoke_request(Etcd::LeaseId lease);
// For the changes from `revision` on.
Request watch_request(std::string_view prefix, Etcd::Revision revision);
Request login_request(const security::Credentials& login);

// What can be done about a reply.
enum class Verdict {
  ok,
  needs_login,   // Nothing was done, and a fresh token may help.
  login_is_off,  // Requests need no token.
  lease_is_gone,
  refused,    // Any other node would refuse it too.
  no_leader,  // Nothing was done, and another node may do it.
  broken,     // The request may have taken effect, and another node may serve better.
};

struct Reply {
  Verdict verdict = Verdict::broken;
  std::string error;  // one short line, unless the verdict is ok
  boost::json::object fields;
};

// Takes a whole body, or one message of a stream. A cancelled watch counts as an error.
Reply read_reply(unsigned status, std::string_view text);

// Each gives nothing if the fields are not what etcd would send.
std::optional<Etcd::Revision> revision_in(const Reply& reply);
std::optional<Etcd::Result> result_in(const Reply& reply);
std::optional<Etcd::Lease> lease_in(const Reply& reply);
std::optional<std::vector<Etcd::Entry>> events_in(const Reply& reply);
std::optional<std::string> token_in(const Reply& reply);

}  // namespace mcring::etcd
