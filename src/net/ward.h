#pragma once

#include <map>
#include <memory>

#include "net/directory.h"
#include "routing/fleet.h"
#include "routing/medic.h"

namespace mcring::net {

// Keeps a medic and a resolved name for every server that some plan in use routes to. An old plan stays in
// use for as long as a removed pool has clients. Control thread only.
class Ward {
 public:
  Ward(routing::Context& context, Directory& directory, routing::Dial dial)
      : context_(context), directory_(directory), dial_(std::move(dial)) {}

  void admit(const routing::Fleet& fleet);
  // The server may have been discharged since it called.
  void attend(const routing::Server* server);
  void discharge_unused();

 private:
  struct Bed {
    std::shared_ptr<routing::Server> server;
    std::shared_ptr<Name> name;
    std::unique_ptr<routing::Medic> medic;
  };

  routing::Context& context_;
  Directory& directory_;
  routing::Dial dial_;
  std::vector<std::weak_ptr<const routing::PoolPlan>> plans_;
  std::map<const routing::Server*, Bed> beds_;
};

}  // namespace mcring::net
