#pragma once

#include <openssl/ssl.h>

#include <memory>

#include "support/wire.h"

namespace mcring::testing {

// A fresh key and its certificate, also as PEM files.
struct Certificate {
  // Without an issuer it is an authority. `name` is a subject alternative name, such as "IP:127.0.0.1".
  explicit Certificate(const Certificate* issuer = nullptr, const std::string& name = "",
                       long days_left = 30);

  std::shared_ptr<EVP_PKEY> key;
  std::shared_ptr<X509> x509;
  std::string file;
  std::string key_file;
};

// A client under TLS. Whatever goes wrong throws.
class TlsWire {
 public:
  TlsWire(const Address& address, const Certificate& authority, const Certificate* own = nullptr,
          int highest_version = TLS1_3_VERSION);

  // Sends the bytes, and returns the next `size` that come back.
  std::string exchange(std::string_view bytes, size_t size);
  bool was_shown(const Certificate& certificate) const;

 private:
  Descriptor socket_;
  std::shared_ptr<SSL> session_;
};

}  // namespace mcring::testing
