#include "security/users.h"

#include <fmt/format.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "config/values.h"

namespace mcring::security {
namespace {

constexpr size_t kMaxLine = 400;
constexpr size_t kMaxUsers = 256;

Digest digest_of(std::string_view user, std::string_view password) {
  return security::digest_of(fmt::format("{}:{}{}", user.size(), user, password));
}

}  // namespace

Digest digest_of(std::string_view bytes) {
  Digest digest{};
  SHA256(reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size(), digest.data());
  return digest;
}

std::vector<Credentials> read_credentials(std::string_view text) {
  if (text.starts_with("\xEF\xBB\xBF")) text.remove_prefix(3);
  std::vector<Credentials> all;
  for (size_t number = 1; !text.empty(); ++number) {
    std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(text.size(), line.size() + 1));
    if (line.ends_with('\r')) line.remove_suffix(1);
    if (line.empty()) continue;
    const size_t colon = line.find(':');
    if (colon == 0 || colon >= line.size() - 1 || line.find(' ') < colon ||
        line.find('\0') != std::string_view::npos || line.size() > kMaxLine) {
      throw config::BadValue{
          fmt::format("line {} is not user:password; write both, in UTF-8 and {} bytes at most, with no "
                      "space in the user",
                      number, kMaxLine)};
    }
    all.push_back({std::string(line.substr(0, colon)), std::string(line.substr(colon + 1))});
  }
  if (all.empty() || all.size() > kMaxUsers)
    throw config::BadValue{
        fmt::format("it has {} users; write 1 to {} lines of user:password", all.size(), kMaxUsers)};
  return all;
}

void Users::add(const Credentials& credentials) {
  digests_.push_back(digest_of(credentials.user, credentials.password));
}

bool Users::admits(std::string_view user, std::string_view password) const {
  const Digest offered = digest_of(user, password);
  bool known = false;
  for (const Digest& digest : digests_)
    known |= CRYPTO_memcmp(digest.data(), offered.data(), offered.size()) == 0;
  return known;
}

}  // namespace mcring::security
