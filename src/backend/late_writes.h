#pragma once

#include <memory>

#include "backend/call.h"
#include "backend/transport.h"
#include "runtime/context.h"
#include "topology/server.h"

namespace mcring {

// How long a server that answers other connections may take to run an orphan's commands and close it.
constexpr Duration kOrphanTimeout = 10s;

// Enters in the server's ledger the writes among `sent`, which may or may not have been applied.
//
// Closing a socket cancels nothing: a write in it can still run after a newer one. So this takes over
// `connection` as an orphan, and keeps the keys in doubt until the server has run its commands and closed it.
// Pass null if the server has closed it already.
//
// Either way, once the connection is closed, the key of a `set` or `delete` is deleted. The key of a call
// such as `incr`, whose item is current whether or not it ran, is kept: see Call::spares_item.
void record_late_writes(Context& context, const std::shared_ptr<Server>& server, const CallQueue& sent,
                        std::shared_ptr<Transport>* connection);

// For the orphans of an earlier process, whose end nobody can see. It gives them all of kOrphanTimeout.
Task<> outwait_orphan(Scheduler& scheduler, std::shared_ptr<Server> server, Ledger::OrphanId orphan);

}  // namespace mcring
