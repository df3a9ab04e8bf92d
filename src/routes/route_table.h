#pragma once

#include <map>

#include "pool/pool_view.h"
#include "topology/pool_snapshot.h"

namespace mcring {

// One thread's routers, one for each pool of the fleet that it last adopted.
class Routers {
 public:
  Routers(Context& context, Dial dial) : context_(context), backends_(context, std::move(dial)) {}

  void adopt(const Topology& topology) {
    const auto before = std::exchange(by_pool_, {});
    by_listener_.clear();
    for (const std::shared_ptr<const PoolSnapshot>& snapshot : topology) {
      const auto old = before.find(snapshot->state.get());
      const bool unchanged = old != before.end() && &old->second->snapshot() == snapshot.get();
      const auto router = unchanged ? old->second : std::make_shared<Router>(context_, snapshot, backends_);
      if (old != before.end() && !unchanged) old->second->set_successor(router);
      by_pool_[snapshot->state.get()] = router;
      for (const config::Listener& listener : snapshot->settings.listen)
        by_listener_[listener.address.text()] = router;
    }
  }

  // Null if there is none.
  std::shared_ptr<const Router> of_listener(const std::string& address) const {
    const auto found = by_listener_.find(address);
    return found == by_listener_.end() ? nullptr : found->second;
  }
  std::shared_ptr<const Router> of_pool(const PoolSnapshot& snapshot) const {
    return by_pool_.at(snapshot.state.get());
  }

  void housekeep() { backends_.housekeep(); }

 private:
  Context& context_;
  Backends backends_;
  std::map<const PoolState*, std::shared_ptr<Router>> by_pool_;
  std::map<std::string, std::shared_ptr<Router>> by_listener_;
};

}  // namespace mcring
