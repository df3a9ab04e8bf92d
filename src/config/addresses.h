#pragma once

#include <string>
#include <string_view>

#include "config/config.h"

// Listeners and servers as they are written. Each reader throws BadValue.
namespace mcring::config {

// host:port, [v6]:port or a socket path with an optional octal mode.
Listener read_listener(std::string_view text, Format format);

// Most placements take whole numbers as weights, and mcrouter-weighted-ch3 takes chances from 0 to 1.
enum class Weights { whole, chances };
void read_weight(std::string_view text, Weights weights, placement::Member& member,
                 std::string_view what = "");

// host, host:port, [v6]:port or a socket path; then an optional :weight, and a name after a space.
placement::Member read_member(std::string_view text, Format format, Weights weights = Weights::whole);

// A socket path, which if relative starts from the folder of `file`. Only its owner may use it, unless it has
// a mode.
Listener read_control(std::string_view text, const std::string& file);

// host or host:port.
placement::Address read_plain_address(std::string_view text);
// An IP address, with port 53 unless it has one.
placement::Address read_resolver(std::string_view text);
// host or host:port, with port 2379 unless it has one.
placement::Address read_etcd_address(std::string_view text);

std::string show_listener(const Listener& listener);
std::string show_member(const placement::Member& member);

}  // namespace mcring::config
