#pragma once

#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <vector>

// Warnings of certificates that run out. All times are Unix times.
namespace mcring::security {

// When a file of certificates stops being of use.
struct Expiry {
  std::string pool;  // empty for the cluster's
  std::string key;   // the key that names the file, such as tls.cert
  int64_t unix_time = 0;
};

// Empty while the end is far off.
std::string expiry_warning(int64_t expiry, int64_t now);

// Says when to warn: once a day as the end comes near, at the end, and once a day after it.
class ExpiryWatch {
 public:
  // The lines to log now.
  std::vector<std::string> look(std::span<const Expiry> expiries, int64_t now);

 private:
  std::map<std::string, int64_t> days_left_;  // of each file, at the last look
};

}  // namespace mcring::security
