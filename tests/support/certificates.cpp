#include "support/certificates.h"

#include <fcntl.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <sys/socket.h>

#include <csignal>

#include "support/process.h"

namespace mcring::testing {

Certificate::Certificate(const Certificate* issuer, const std::string& name, long days_left)
    : key(EVP_EC_gen("P-256"), EVP_PKEY_free),
      x509(X509_new(), X509_free),
      file(scratch_path("cert.pem")),
      key_file(scratch_path("key.pem")) {
  static long serial = 0;
  const std::string subject = "test " + std::to_string(++serial);
  X509_set_version(x509.get(), X509_VERSION_3);
  ASN1_INTEGER_set(X509_get_serialNumber(x509.get()), serial);
  X509_gmtime_adj(X509_getm_notBefore(x509.get()), -10 * 86'400);
  X509_gmtime_adj(X509_getm_notAfter(x509.get()), days_left * 86'400);
  X509_set_pubkey(x509.get(), key.get());
  X509_NAME_add_entry_by_txt(X509_get_subject_name(x509.get()), "O", MBSTRING_ASC,
                             reinterpret_cast<const unsigned char*>(subject.c_str()), -1, -1, 0);
  const Certificate& signer = issuer != nullptr ? *issuer : *this;
  X509_set_issuer_name(x509.get(), X509_get_subject_name(signer.x509.get()));
  X509_EXTENSION* extension =
      issuer != nullptr ? X509V3_EXT_conf_nid(nullptr, nullptr, NID_subject_alt_name, name.c_str())
                        : X509V3_EXT_conf_nid(nullptr, nullptr, NID_basic_constraints, "critical,CA:TRUE");
  X509_add_ext(x509.get(), extension, -1);
  X509_EXTENSION_free(extension);
  X509_sign(x509.get(), signer.key.get(), EVP_sha256());

  const auto open = [](const std::string& path) {
    return std::shared_ptr<BIO>(BIO_new_file(path.c_str(), "w"), BIO_vfree);
  };
  PEM_write_bio_X509(open(file).get(), x509.get());
  PEM_write_bio_PrivateKey(open(key_file).get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr);
}

TlsWire::TlsWire(const Address& address, const Certificate& authority, const Certificate* own,
                 int highest_version)
    : socket_(try_connect(address)) {
  static_cast<void>(std::signal(SIGPIPE, SIG_IGN));
  const timeval limit{std::chrono::seconds(kPatience).count(), 0};
  fcntl(socket_.get(), F_SETFL, 0);
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
    setsockopt(socket_.get(), SOL_SOCKET, option, &limit, sizeof(limit));
  const std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  SSL_CTX_set_security_level(context.get(), 0);
  SSL_CTX_set_min_proto_version(context.get(), TLS1_VERSION);
  SSL_CTX_set_max_proto_version(context.get(), highest_version);
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  X509_STORE_add_cert(SSL_CTX_get_cert_store(context.get()), authority.x509.get());
  if (own != nullptr) SSL_CTX_use_cert_and_key(context.get(), own->x509.get(), own->key.get(), nullptr, 1);
  session_ = {SSL_new(context.get()), SSL_free};
  SSL_set_fd(session_.get(), socket_.get());
  if (SSL_connect(session_.get()) != 1) throw std::runtime_error("the TLS handshake failed");
}

std::string TlsWire::exchange(std::string_view bytes, size_t size) {
  if (SSL_write(session_.get(), bytes.data(), static_cast<int>(bytes.size())) <= 0)
    throw std::runtime_error("cannot write");
  std::string reply(size, '\0');
  for (size_t got = 0, more = 0; got < size; got += more) {
    if (SSL_read_ex(session_.get(), &reply[got], size - got, &more) != 1)
      throw std::runtime_error("cannot read past " + reply.substr(0, std::min<size_t>(got, 100)));
  }
  return reply;
}

bool TlsWire::was_shown(const Certificate& certificate) const {
  return X509_cmp(SSL_get0_peer_certificate(session_.get()), certificate.x509.get()) == 0;
}

}  // namespace mcring::testing
