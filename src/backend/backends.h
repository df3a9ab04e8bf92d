#pragma once

#include <map>
#include <memory>

#include "backend/backend.h"

namespace mcring {

// One thread's backends. They outlive any one snapshot, so that a reload keeps connections and loses no call.
class Backends {
 public:
  Backends(Context& context, Dial dial) : context_(context), dial_(std::move(dial)) {}

  std::shared_ptr<Backend> to(const std::shared_ptr<Server>& server) {
    std::shared_ptr<Backend>& backend = all_[server.get()];
    if (!backend) backend = std::make_shared<Backend>(context_, server, dial_);
    return backend;
  }

  // Destroys the idle backends that no PoolView uses any more, and calls housekeep() on the rest.
  void housekeep() {
    std::erase_if(all_,
                  [](const auto& entry) { return entry.second.use_count() == 1 && entry.second->is_idle(); });
    for (const auto& [server, backend] : all_) backend->housekeep();
  }

 private:
  Context& context_;
  Dial dial_;
  std::map<const Server*, std::shared_ptr<Backend>> all_;
};

}  // namespace mcring
