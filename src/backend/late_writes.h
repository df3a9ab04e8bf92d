#pragma once

#include <memory>

#include "backend/call.h"
#include "backend/transport.h"
#include "runtime/context.h"
#include "topology/server.h"

namespace mcring {

// How long a server that answers again may take to work off a connection that was given up.
constexpr Duration kOrphanTimeout = 10s;

// Enters the writes among `sent`, which may or may not have been applied, in the server's ledger.
//
// Closing a socket cancels nothing: a write in it can still run after a newer one. So if the connection is
// still there, this takes it over and keeps the keys in doubt until it has drained. Pass null if the server
// has closed it. A call that spares its item, such as an `incr`, leaves the key in doubt only until then.
void record_late_writes(Context& context, const std::shared_ptr<Server>& server, const CallQueue& sent,
                        std::shared_ptr<Transport>* connection);

}  // namespace mcring
