#pragma once

#include "backend/backend.h"
#include "topology/layout.h"

// What the leader asks of servers before a step.
namespace mcring::cluster {

struct Finding {
  bool answers = false;
  uint64_t cas = Fence::kUnnoted;  // the server's present CAS value
  // The next two are found only for an edit.
  bool is_empty = false;
  std::string process;  // the same for addresses that lead to one memcached; empty if that is unknown
};
using Findings = std::map<std::string, Finding>;  // by address

Task<Findings> survey(Context& context, Dial dial, Servers servers, bool is_for_edit);

// True if the server has deleted them all.
Task<bool> delete_keys(Backend& backend, const std::vector<std::string>& keys);

}  // namespace mcring::cluster
