#pragma once

#include <string>
#include <string_view>

#include "config/config.h"

// Listeners and servers as they are written. Each reader throws BadValue.
namespace mcring::config {

// host:port, [v6]:port or a socket path with an optional octal mode.
Listener read_listener(std::string_view text, Format format);

// host, host:port, [v6]:port or a socket path; then an optional :weight, and a name after a space.
placement::Member read_member(std::string_view text, Format format);

std::string show_listener(const Listener& listener);
std::string show_member(const placement::Member& member);

}  // namespace mcring::config
