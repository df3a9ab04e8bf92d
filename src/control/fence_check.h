#pragma once

#include "backend/backend.h"
#include "protocol/stats.h"

namespace mcring {

// Notes the server's new fences, and lifts those that a restart has made void. It has a connection of its
// own, so that calls which wait for it do not also wait for a repair.
Task<> check_fences(Context& context, std::shared_ptr<Server> server, Dial dial);

// When the server started, if it did so after `since` and with no items. `stats` was asked for at `asked_at`.
Task<std::optional<Time>> empty_start_after(Backend& backend, const protocol::Stats& stats, Time asked_at,
                                            Time since);

}  // namespace mcring
