#pragma once

#include "routing/transport.h"

namespace mcring::net {

class Directory;
class EventLoop;

// Connects the loop's backends to their servers over real sockets.
routing::Dial dial_on(EventLoop& loop, Directory& directory);

}  // namespace mcring::net
