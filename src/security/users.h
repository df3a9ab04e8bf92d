#pragma once

#include <array>
#include <string>
#include <string_view>
#include <vector>

namespace mcring::security {

using Digest = std::array<unsigned char, 32>;
Digest digest_of(std::string_view bytes);

struct Credentials {
  std::string user;
  std::string password;
};

// Reads lines of user:password, as memcached's -Y does. Throws config::BadValue, which quotes nothing from
// the file.
std::vector<Credentials> read_credentials(std::string_view text);

// Who may log in. It keeps only digests.
class Users {
 public:
  void add(const Credentials& credentials);
  bool empty() const { return digests_.empty(); }
  // Takes the same time whichever part is wrong, and however much of it.
  bool admits(std::string_view user, std::string_view password) const;

 private:
  std::vector<Digest> digests_;
};

}  // namespace mcring::security
