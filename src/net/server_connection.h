#pragma once

#include "backend/transport.h"

namespace mcring {

class DnsCache;
class EventLoop;

// Connects the loop's backends to their servers over real sockets.
Dial dial_on(EventLoop& loop, DnsCache& dns);

}  // namespace mcring
