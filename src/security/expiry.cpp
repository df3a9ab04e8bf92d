#include "security/expiry.h"

#include <fmt/chrono.h>

#include <utility>

namespace mcring::security {
namespace {

constexpr int64_t kDaysOfWarning = 14;

// Rounded up, so it falls to 0 at the very end.
int64_t days_left(int64_t expiry, int64_t now) {
  return std::chrono::ceil<std::chrono::days>(std::chrono::seconds(expiry - now)).count();
}

}  // namespace

std::string expiry_warning(int64_t expiry, int64_t now) {
  if (days_left(expiry, now) > kDaysOfWarning) return {};
  return fmt::format("the certificate {} on {:%F at %T} UTC; renew it, and reload",
                     expiry > now ? "expires" : "expired", fmt::gmtime(static_cast<std::time_t>(expiry)));
}

std::vector<std::string> ExpiryWatch::look(std::span<const Expiry> expiries, int64_t now) {
  const std::map<std::string, int64_t> before = std::exchange(days_left_, {});
  std::vector<std::string> lines;
  for (const Expiry& expiry : expiries) {
    const std::string warning = expiry_warning(expiry.unix_time, now);
    if (warning.empty()) continue;
    const std::string file =
        expiry.pool.empty() ? expiry.key : fmt::format("pool {}: {}", expiry.pool, expiry.key);
    const int64_t days = days_left_[file] = days_left(expiry.unix_time, now);
    if (!before.contains(file) || before.at(file) != days)
      lines.push_back(fmt::format("{}: {}", file, warning));
  }
  return lines;
}

}  // namespace mcring::security
