#pragma once

#include <openssl/types.h>

#include <memory>
#include <string>
#include <string_view>
#include <vector>

// OpenSSL's side of TLS. The functions that take PEM text throw config::BadValue.
namespace mcring::security {

using TlsContext = std::shared_ptr<SSL_CTX>;

enum class Side { accepts, connects };

// TLS 1.2 or later, unless the system demands more, with no renegotiation and no session resumption.
TlsContext make_tls_context(Side side);
// The certificate comes first, and then its chain.
void use_certificate(SSL_CTX& context, std::string_view pem);
void use_key(SSL_CTX& context, std::string_view pem);
// Requires a certificate of the peer, from one of these authorities or, if there are none, from one of the
// system's.
void require_peer(SSL_CTX& context, std::string_view pem);

// When each of the certificates expires, as a Unix time.
std::vector<int64_t> expiry_times(std::string_view pem);

struct TlsSessionDeleter {
  void operator()(SSL* session) const;
};
using TlsSession = std::unique_ptr<SSL, TlsSessionDeleter>;

TlsSession accept_tls(SSL_CTX& context, int socket);
// `name` is the host name or address that the certificate must have.
TlsSession connect_tls(SSL_CTX& context, int socket, std::string name);

// Why the session's latest step failed. It empties the thread's queue of errors.
std::string tls_failure(const SSL& session);

}  // namespace mcring::security
