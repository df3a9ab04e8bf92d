#pragma once

#include <map>

#include "routing/fleet.h"
#include "routing/router.h"

namespace mcring::routing {

// One thread's routers, one for each pool of the fleet that it last adopted.
class Routers {
 public:
  Routers(Context& context, Dial dial) : context_(context), backends_(context, std::move(dial)) {}

  void adopt(const Fleet& fleet) {
    const auto before = std::exchange(by_pool_, {});
    by_listener_.clear();
    for (const std::shared_ptr<const PoolPlan>& plan : fleet) {
      const auto old = before.find(plan->state.get());
      const bool unchanged = old != before.end() && &old->second->plan() == plan.get();
      const auto router = unchanged ? old->second : std::make_shared<Router>(context_, plan, backends_);
      if (old != before.end() && !unchanged) old->second->set_successor(router);
      by_pool_[plan->state.get()] = router;
      for (const config::Listener& listener : plan->settings.listen)
        by_listener_[listener.address.text()] = router;
    }
  }

  // Null if there is none.
  std::shared_ptr<const Router> of_listener(const std::string& address) const {
    const auto found = by_listener_.find(address);
    return found == by_listener_.end() ? nullptr : found->second;
  }
  std::shared_ptr<const Router> of_pool(const PoolPlan& plan) const { return by_pool_.at(plan.state.get()); }

  void tidy() { backends_.tidy(); }

 private:
  Context& context_;
  Backends backends_;
  std::map<const PoolState*, std::shared_ptr<Router>> by_pool_;
  std::map<std::string, std::shared_ptr<Router>> by_listener_;
};

}  // namespace mcring::routing
