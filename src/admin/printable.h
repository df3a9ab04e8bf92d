#pragma once

#include <boost/json/value.hpp>
#include <string>
#include <string_view>

// What comes from etcd may hold any bytes. A control character would act on a terminal, and one byte that is
// not UTF-8 makes a JSON parser or Prometheus refuse the whole report.
namespace mcring::admin {

// Writes each such byte as \xNN.
std::string printable(std::string_view text);

// Does the same to every string and key.
boost::json::value printable_json(const boost::json::value& value);

}  // namespace mcring::admin
