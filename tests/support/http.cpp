#include "support/http.h"

#include <fmt/format.h>

#include <boost/json/parse.hpp>

namespace mcring::testing {

boost::json::value HttpReply::json() const { return boost::json::parse(body); }

HttpReply http(const Address& address, const std::string& request) {
  Wire wire(address);
  std::string head = wire.sends(request + " HTTP/1.0\r\n\r\n").read_through("\r\n\r\n");
  return {std::stoi(head.substr(9, 3)), std::move(head), wire.read_to_end()};
}

std::string percent_encoded(std::string_view text) {
  std::string result;
  for (const char byte : text) result += fmt::format("%{:02X}", static_cast<unsigned char>(byte));
  return result;
}

double metric(const Address& admin, const std::string& series) {
  const std::string text = http(admin, "GET /metrics").body;
  const size_t at = text.find("\n" + series + " ");
  if (at == std::string::npos) throw std::runtime_error("no sample of " + series);
  return std::stod(text.substr(at + series.size() + 2));
}

}  // namespace mcring::testing
