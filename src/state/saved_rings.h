#pragma once

#include <boost/json/value.hpp>

#include "placement/placement.h"

// One ring as JSON: all that decides where it puts a key.
namespace mcring {

boost::json::value address_to_json(const placement::Address& address);
boost::json::value ring_to_json(const placement::Placement& ring);

// These throw a std::exception for what no configuration could have given.
placement::Address address_from_json(const boost::json::value& saved);
std::shared_ptr<const placement::Placement> ring_from_json(const boost::json::value& saved);

inline void require_saved(bool is_right, const char* what) {
  if (!is_right) throw std::invalid_argument(what);
}
// Whether the ring can place this many copies of each key.
bool fits_copies(const placement::Placement& ring, uint32_t copies);

}  // namespace mcring
