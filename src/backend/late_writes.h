#pragma once

#include <memory>

#include "backend/call.h"
#include "backend/transport.h"
#include "runtime/context.h"
#include "topology/server.h"

namespace mcring {

// How long a server that answers again may take to work off an orphan.
constexpr Duration kOrphanTimeout = 10s;

// Enters in the server's ledger the writes among `sent`, which may or may not have been applied.
//
// Closing a socket cancels nothing: a write in it can still run after a newer one. So this takes over
// `connection` as an orphan, and keeps the keys in doubt until the server has worked it off and closed it.
// Pass null if the server has closed it already. The keys are then deleted, except those of calls with
// Call::spares_item.
void record_late_writes(Context& context, const std::shared_ptr<Server>& server, const CallQueue& sent,
                        std::shared_ptr<Transport>* connection);

}  // namespace mcring
