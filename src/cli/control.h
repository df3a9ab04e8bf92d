#pragma once

#include <boost/json/value.hpp>
#include <string>

#include "cli/commands.h"

// Talking to a running proxy, in HTTP over its control socket.
namespace mcring::cli {

class Control {
 public:
  struct Answer {
    bool ok;
    std::string body;
  };

  explicit Control(const Options& options);

  // `request` is a method and a target. These throw a UserError if the proxy cannot be reached.
  Answer ask(std::string_view request) const;
  boost::json::value get(std::string_view target) const;

 private:
  std::string path_;
};

inline double number(const boost::json::value& object, std::string_view field) {
  return object.at(field).to_number<double>();
}
inline std::string text(const boost::json::value& object, std::string_view field) {
  return std::string(object.at(field).as_string());
}

}  // namespace mcring::cli
