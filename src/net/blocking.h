#pragma once

#include <chrono>
#include <string>

#include "net/descriptor.h"
#include "placement/spec.h"

// For commands that do one thing at a time and may wait.
namespace mcring::net {

// Tries every address. Each step on the socket then waits up to `timeout`. If it is not open, `error` says
// why.
Descriptor connect_to(const placement::Address& address, std::chrono::milliseconds timeout,
                      std::string& error);

// Why the last step failed.
std::string last_error();

}  // namespace mcring::net
