#include <deque>

#include "integration/fixture.h"
#include "support/certificates.h"
#include "support/http.h"

namespace mcring::testing {
namespace {

class Tls : public ThreeServers {
 protected:
  static std::string identity(const Certificate& certificate) {
    return fmt::format("cert: {}, key: {}", certificate.file, certificate.key_file);
  }
  static void expect_service(TlsWire& client) {
    EXPECT_EQ(client.exchange(set_command("k", "v"), 8), "STORED\r\n");
  }

  Memcached& tls_server(const Certificate& certificate, const std::string& options = "") {
    layout_.servers = {secure_
                           .emplace_back(std::vector<std::string>{
                               "-Z", "-I", "8m", "-o",
                               fmt::format("ssl_chain_cert={},ssl_key={}{}", certificate.file,
                                           certificate.key_file, options)})
                           .address()};
    return secure_.back();
  }
  std::string server_tls(const std::string& more = "") const {
    return fmt::format("server_tls: {{enabled: true, ca: {}{}}}", authority_.file, more);
  }

  void expect_refused(const Certificate& certificate, const std::string& cause) {
    tls_server(certificate);
    EXPECT_EQ(start({kPatient, server_tls()}).connect().set("k", "v"),
              "SERVER_ERROR TLS handshake with server failed");
    proxy_->wait_for_log("TLS handshake failed: its certificate was refused: " + cause);
  }

  const std::string address_ = "IP:" + layout_.listen.host;
  const Certificate authority_;
  const Certificate valid_{&authority_, address_};
  std::deque<Memcached> secure_;
};

TEST_F(Tls, CarriesLargeValuesAndDeepPipelinesOnBothSides) {
  tls_server(valid_);
  TlsWire client(start({kPatient, server_tls(), "tls: {" + identity(valid_) + "}"}).address(), authority_);
  std::string large;
  while (large.size() < 5'000'000) large += std::to_string(large.size());
  EXPECT_EQ(client.exchange(set_command("large", large), 8), "STORED\r\n");
  const std::string values = repeated(value_reply("large", large) + "END\r\n", 4);
  EXPECT_TRUE(client.exchange(repeated("get large\r\n", 4), values.size()) == values);
  const std::string replies = repeated("STORED\r\n" + value_reply("k", "v") + "END\r\n", 2000);
  EXPECT_TRUE(client.exchange(repeated(set_command("k", "v") + "get k\r\n", 2000), replies.size()) ==
              replies);
}

TEST_F(Tls, AListenerRefusesPlainTextAndOldVersionsAndSaysWhy) {
  const Address local = free_socket_path();
  layout_.pool_keys = {kPatient, "tls: {" + identity(valid_) + "}"};
  std::string yaml = layout_.yaml();
  const std::string listen = '"' + layout_.listen.text() + '"';
  proxy_.emplace(
      yaml.replace(yaml.find(listen), listen.size(), fmt::format("[{}, {}]", listen, local.text())), local);
  EXPECT_THROW(TlsWire(layout_.listen, authority_, nullptr, TLS1_1_VERSION), std::runtime_error);
  proxy_->wait_for_log("TLS handshake with a client failed: unsupported protocol");
  EXPECT_THROW(Wire(layout_.listen).sends("version\r\n").expects("VERSION"), std::runtime_error);
  TlsWire client(layout_.listen, authority_, nullptr, TLS1_2_VERSION);
  expect_service(client);
  EXPECT_EQ(proxy_->stat("failed_handshakes"), 2);
}

TEST_F(Tls, TheSystemCanRaiseTheLowestVersionButNotLowerIt) {
  layout_.pool_keys = {kPatient, "tls: {" + identity(valid_) + "}"};
  for (const auto& [floor, lowest] : {std::pair{"TLSv1.3", TLS1_3_VERSION}, {"TLSv1", TLS1_2_VERSION}}) {
    const std::string policy = file_with(fmt::format(
        "openssl_conf = start\n[start]\nssl_conf = ssl\n[ssl]\nsystem_default = policy\n[policy]\n"
        "MinProtocol = {}\nCipherString = DEFAULT:@SECLEVEL=0\n",
        floor));
    const RunningProxy proxy(layout_, {"OPENSSL_CONF=" + policy});
    EXPECT_THROW(TlsWire(layout_.listen, authority_, nullptr, lowest - 1), std::runtime_error) << floor;
    TlsWire client(layout_.listen, authority_, nullptr, lowest);
    expect_service(client);
  }
}

TEST_F(Tls, ACertificateNearItsEndIsWarnedOfAndShowsInAGauge) {
  const Address admin = free_address();
  const auto days_left = [&admin](const std::string& key) {
    const double end = metric(
        admin, fmt::format(R"(mcring_certificate_expiry_timestamp_seconds{{pool="main",key="{}"}})", key));
    return (end - static_cast<double>(std::time(nullptr))) / 86'400;
  };
  const Certificate ending(&authority_, address_, 2);
  layout_.top_keys.push_back("admin: " + admin.text());
  start({kPatient, server_tls(), "tls: {" + identity(ending) + "}"});
  proxy_->wait_for_log("pool main: tls.cert: the certificate expires on");
  EXPECT_THAT(run({MCRING_BINARY, "check", "-c", proxy_->file()}).errors,
              HasSubstr("tls.cert: the certificate expires on"));
  EXPECT_NEAR(days_left("tls.cert"), 2, 0.1);
  EXPECT_NEAR(days_left("server_tls.ca"), 30, 0.1);

  layout_.pool_keys.back() = "tls: {" + identity(valid_) + "}";
  proxy_->reload(layout_.yaml());
  EXPECT_NEAR(days_left("tls.cert"), 30, 0.1);
  EXPECT_EQ(occurrences(proxy_->log(), "expires on"), 1);
}

TEST_F(Tls, HandshakesHaveADeadlineOnBothSides) {
  const ScriptedServer silent;
  layout_.servers = {silent.address()};
  start({kHasty, server_tls(), "tls: {" + identity(valid_) + "}"});
  Wire mute = proxy_->connect();
  const std::string error = "SERVER_ERROR server timed out\r\n";
  EXPECT_EQ(TlsWire(proxy_->address(), authority_).exchange(set_command("k", "v"), error.size()), error);
  EXPECT_EQ(mute.read_to_end(), "");
  proxy_->wait_for_log("TLS handshake with a client failed: timed out");
}

TEST_F(Tls, StalledHandshakesTakeLittleOfTheMemory) {
  layout_.top_keys.emplace_back("max_memory: 32MiB");
  TlsWire client(start({kPatient, "tls: {" + identity(valid_) + "}"}).address(), authority_);
  std::deque<Wire> stalled;
  for (int i = 0; i < 200; ++i) stalled.emplace_back(proxy_->address()).sends("\x16");
  const std::string reply = "SERVER_ERROR object too large for cache\r\n";  // says the server
  EXPECT_EQ(client.exchange(set_command("k", std::string(4'000'000, 'v')), reply.size()), reply);
  EXPECT_THAT(proxy_->log(), Not(HasSubstr("timed out")));
}

TEST_F(Tls, ClientCertificatesCanBeRequired) {
  start({kPatient, fmt::format("tls: {{{}, client_ca: {}}}", identity(valid_), authority_.file)});
  const Certificate stranger;
  const Certificate foreign(&stranger, "DNS:client");
  const Certificate expired(&authority_, "DNS:client", -1);
  for (const Certificate* bad : {&expired, &foreign, static_cast<const Certificate*>(nullptr)}) {
    EXPECT_THROW(TlsWire(proxy_->address(), authority_, bad).exchange("mn\r\n", 4), std::runtime_error);
  }
  proxy_->wait_for_log("certificate has expired");
  const Certificate own(&authority_, "DNS:client");
  TlsWire client(proxy_->address(), authority_, &own);
  expect_service(client);
}

TEST_F(Tls, AReloadPicksUpARenewedCertificateAndIgnoresABadOne) {
  TlsWire early(start({kPatient, "tls: {" + identity(valid_) + "}"}).address(), authority_);
  const auto install = [this](const std::string& certificate, const std::string& key) {
    write_file(valid_.file, read_file(certificate));
    write_file(valid_.key_file, read_file(key));
    return proxy_->reload(layout_.yaml());
  };
  const Certificate renewed(&authority_, address_);
  EXPECT_THAT(install(renewed.file, renewed.key_file), HasSubstr("certificates or passwords changed"));
  const Certificate expired(&authority_, address_, -1);
  EXPECT_THAT(install(expired.file, expired.key_file),
              HasSubstr("tls.cert: " + valid_.file + ": the certificate has expired"));
  EXPECT_THAT(install(renewed.file, expired.key_file), HasSubstr("the private key is not the certificate's"));
  EXPECT_THAT(install(renewed.key_file, renewed.key_file), HasSubstr("holds no certificate"));
  EXPECT_EQ(run({MCRING_BINARY, "check", "-c", proxy_->file()}).status, 1);

  TlsWire late(proxy_->address(), authority_);
  EXPECT_TRUE(late.was_shown(renewed));
  expect_service(late);
  expect_service(early);
}

TEST_F(Tls, AServerWithAnExpiredCertificateIsRefused) {
  expect_refused(Certificate(&authority_, address_, -1), "certificate has expired");
}

TEST_F(Tls, AServerWithAnotherNameIsRefusedUnlessThatIsTheOneExpected) {
  expect_refused(Certificate(&authority_, "DNS:cache.test"), "IP address mismatch");
  EXPECT_EQ(start({kPatient, server_tls(", name: cache.test")}).connect().set("k", "v"), "STORED");
  EXPECT_EQ(start({kPatient, server_tls(", name: cache.test.")}).connect().set("k", "v"), "STORED");
  EXPECT_THAT(start({kPatient, server_tls(", name: other.test")}).connect().set("k", "v"),
              StartsWith("SERVER_ERROR"));
  proxy_->wait_for_log("hostname mismatch");
}

TEST_F(Tls, AnUntrustedServerIsRefusedUnlessVerifyIsOff) {
  const Certificate stranger;
  expect_refused(Certificate(&stranger, address_), "unable to get local issuer certificate");
  EXPECT_THAT(start({kPatient, "server_tls: {enabled: true}"}).connect().set("k", "v"),
              StartsWith("SERVER_ERROR"));
  EXPECT_EQ(start({kPatient, "server_tls: {enabled: true, verify: false}"}).connect().set("k", "v"),
            "STORED");
  EXPECT_THAT(proxy_->log(), HasSubstr("any machine can pass for a server"));
}

TEST_F(Tls, AServerCanRequireTheProxysCertificate) {
  tls_server(valid_, ",ssl_verify_mode=2,ssl_ca_cert=" + authority_.file);
  EXPECT_EQ(start({kPatient, server_tls()}).connect().set("k", "v"),
            "SERVER_ERROR TLS handshake with server failed");
  EXPECT_EQ(start({kPatient, server_tls(", " + identity(valid_))}).connect().set("k", "v"), "STORED");
}

TEST_F(Tls, TheRebalancerAndDetectUseItToo) {
  const Address old_server = tls_server(valid_).address();
  const Address control = free_socket_path();
  layout_.top_keys.push_back("control: " + control.text());
  Wire client = start({kPatient, server_tls()}).connect();
  for (int i = 0; i < 300; ++i) client.set(fmt::format("k{}", i), "v");
  tls_server(valid_);
  layout_.servers.push_back(old_server);
  proxy_->reload(layout_.yaml());
  EXPECT_EQ(run({MCRING_BINARY, "rebalance", "--control", control.host}).status, 0);
  EXPECT_THAT(run({MCRING_BINARY, "detect", "-c", proxy_->file()}).output,
              HasSubstr("sampled 300 keys from 2 servers"));
}

}  // namespace
}  // namespace mcring::testing
