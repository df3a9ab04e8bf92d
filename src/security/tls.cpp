#include "security/tls.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include <ctime>

#include "config/values.h"

namespace mcring::security {
namespace {

using config::BadValue;

template <typename Object>
using Owned = std::unique_ptr<Object, void (*)(Object*)>;

// Instead of asking on the terminal.
int no_passphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*data*/) { return -1; }

std::string take_error(std::string_view fallback) {
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  return std::string(reason != nullptr ? reason : fallback);
}

Owned<BIO> reader_of(std::string_view pem) {
  return {BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())), BIO_vfree};
}

std::vector<Owned<X509>> read_certificates(std::string_view pem) {
  const Owned<BIO> reader = reader_of(pem);
  std::vector<Owned<X509>> certificates;
  while (X509* certificate = PEM_read_bio_X509(reader.get(), nullptr, no_passphrase, nullptr))
    certificates.emplace_back(certificate, X509_free);
  const bool is_whole = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  ERR_clear_error();
  if (certificates.empty() || !is_whole)
    throw BadValue{"it holds no certificate, or a damaged one; use a PEM file, with BEGIN CERTIFICATE lines"};
  return certificates;
}

TlsSession make_session(SSL_CTX& context, int socket) {
  TlsSession session(SSL_new(&context));
  if (!session || SSL_set_fd(session.get(), socket) != 1) throw std::bad_alloc();
  return session;
}

}  // namespace

TlsContext make_tls_context(Side side) {
  TlsContext context(SSL_CTX_new(side == Side::accepts ? TLS_server_method() : TLS_client_method()),
                     SSL_CTX_free);
  if (!context) throw BadValue{"OpenSSL cannot start: " + take_error("no reason given")};
  if (SSL_CTX_get_min_proto_version(context.get()) < TLS1_2_VERSION)
    SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  // Requests and replies have lengths, so a cut stream shows without TLS saying so.
  SSL_CTX_set_options(context.get(),
                      SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                      SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context.get(), 0);
  return context;
}

void use_certificate(SSL_CTX& context, std::string_view pem) {
  const std::vector<Owned<X509>> chain = read_certificates(pem);
  if (X509_cmp_current_time(X509_get0_notAfter(chain[0].get())) < 0)
    throw BadValue{"the certificate has expired; renew it"};
  if (X509_cmp_current_time(X509_get0_notBefore(chain[0].get())) > 0)
    throw BadValue{"the certificate is not valid yet; check the clock"};
  bool taken = SSL_CTX_use_certificate(&context, chain[0].get()) == 1;
  for (size_t i = 1; taken && i < chain.size(); ++i)
    taken = SSL_CTX_add1_chain_cert(&context, chain[i].get()) == 1;
  if (!taken)
    throw BadValue{fmt::format("OpenSSL refuses the certificate ({}); make a stronger one",
                               take_error("no reason given"))};
}

void use_key(SSL_CTX& context, std::string_view pem) {
  const Owned<EVP_PKEY> key(PEM_read_bio_PrivateKey(reader_of(pem).get(), nullptr, no_passphrase, nullptr),
                            EVP_PKEY_free);
  const bool fits =
      key && SSL_CTX_use_PrivateKey(&context, key.get()) == 1 && SSL_CTX_check_private_key(&context) == 1;
  ERR_clear_error();
  if (!key)
    throw BadValue{
        "it holds no private key that can be read; name one with the key \"key\", in PEM form and without a "
        "passphrase"};
  if (!fits) throw BadValue{"the private key is not the certificate's; use the pair that was made together"};
}

void require_peer(SSL_CTX& context, std::string_view pem) {
  SSL_CTX_set_verify(&context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  if (pem.empty()) {
    SSL_CTX_set_default_verify_paths(&context);
    return;
  }
  for (const Owned<X509>& authority : read_certificates(pem))
    X509_STORE_add_cert(SSL_CTX_get_cert_store(&context), authority.get());
}

std::vector<int64_t> expiry_times(std::string_view pem) {
  std::vector<int64_t> times;
  for (const Owned<X509>& certificate : read_certificates(pem)) {
    std::tm date{};
    if (ASN1_TIME_to_tm(X509_get0_notAfter(certificate.get()), &date) != 1)
      throw BadValue{"a certificate has no date of expiry that can be read; make a new one"};
    times.push_back(timegm(&date));
  }
  return times;
}

void TlsSessionDeleter::operator()(SSL* session) const { SSL_free(session); }

TlsSession accept_tls(SSL_CTX& context, int socket) {
  TlsSession session = make_session(context, socket);
  SSL_set_accept_state(session.get());
  return session;
}

TlsSession connect_tls(SSL_CTX& context, int socket, std::string name) {
  // A final dot only tells the resolver not to search. Certificates are made out without it.
  if (name.size() > 1 && name.ends_with('.')) name.pop_back();
  TlsSession session = make_session(context, socket);
  SSL_set_connect_state(session.get());
  if (SSL_set1_host(session.get(), name.c_str()) != 1) throw std::bad_alloc();
  in6_addr ignored{};
  const bool is_address =
      inet_pton(AF_INET, name.c_str(), &ignored) == 1 || inet_pton(AF_INET6, name.c_str(), &ignored) == 1;
  if (!is_address) SSL_set_tlsext_host_name(session.get(), name.c_str());
  return session;
}

std::string tls_failure(const SSL& session) {
  const std::string reason = take_error("the connection closed");
  const long verdict = SSL_get_verify_result(&session);
  if (verdict == X509_V_OK || SSL_get_verify_mode(&session) == SSL_VERIFY_NONE)
    return reason == "wrong version number" ? "the peer does not speak TLS" : reason;
  return fmt::format("its certificate was refused: {}", X509_verify_cert_error_string(verdict));
}

}  // namespace mcring::security
