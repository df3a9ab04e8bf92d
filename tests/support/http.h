#pragma once

#include <boost/json/value.hpp>

#include "support/wire.h"

namespace mcring::testing {

struct HttpReply {
  int status;
  std::string head;
  std::string body;

  boost::json::value json() const;
};

// `request` is a method and a target, such as "GET /".
HttpReply http(const Address& address, const std::string& request);
std::string percent_encoded(std::string_view text);
// The sample whose name and labels are written just so. Throws if there is none.
double metric(const Address& admin, const std::string& series);

}  // namespace mcring::testing
