#include "net/ward.h"

#include <set>

namespace mcring::net {

void Ward::admit(const routing::Fleet& fleet) {
  for (const std::shared_ptr<const routing::PoolPlan>& plan : fleet) {
    plans_.push_back(plan);
    for (const std::shared_ptr<routing::Server>& server : plan->known) {
      Bed& bed = beds_[server.get()];
      if (!bed.server) {
        bed = {server, directory_.find(server->address()),
               std::make_unique<routing::Medic>(context_, server, dial_)};
      }
      bed.medic->set_plan(plan);
    }
  }
}

void Ward::attend(const routing::Server* server) {
  if (const auto bed = beds_.find(server); bed != beds_.end()) bed->second.medic->attend();
}

void Ward::discharge_unused() {
  if (std::erase_if(plans_, [](const auto& plan) { return plan.expired(); }) == 0) return;
  std::set<const routing::Server*> used;
  for (const auto& weak : plans_) {
    if (const std::shared_ptr<const routing::PoolPlan> plan = weak.lock()) {
      for (const std::shared_ptr<routing::Server>& server : plan->known) used.insert(server.get());
    }
  }
  std::erase_if(beds_, [&used](const auto& entry) {
    if (used.contains(entry.first)) return false;
    entry.second.server->retire();
    return true;
  });
}

}  // namespace mcring::net
