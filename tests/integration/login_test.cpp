#include "integration/fixture.h"
#include "support/frames.h"

namespace mcring::testing {
namespace {

class Login : public ThreeServers {
 protected:
  RunningProxy& start_locked() { return start({kPatient, "auth: {file: " + users_ + "}"}); }
  static Packet plain(const std::string& user, const std::string& password) {
    return {op::log_in, "PLAIN", "", '\0' + user + '\0' + password};
  }
  uint64_t server_commands() const {
    return a_.stat("cmd_get") + b_.stat("cmd_get") + c_.stat("cmd_get") + a_.stat("cmd_set") +
           b_.stat("cmd_set") + c_.stat("cmd_set") + a_.stat("cmd_flush");
  }

  const std::string users_ = file_with(
      "\xEF\xBB\xBF"
      "web:hunter2\r\n\r\njobs:pass word:x\n");
};

TEST_F(Login, ATextClientReachesNothingUntilItHasLoggedIn) {
  Wire client = start_locked().connect();
  client.sends("get a b\r\nflush_all\r\nadd k 0 0 1 noreply\r\nv\r\nstats proxy\r\n")
      .expects(repeated("CLIENT_ERROR unauthenticated\r\n", 4));
  for (const char* wrong : {"web hunter", "jobs hunter2", "webhunter2"})
    EXPECT_EQ(client.set("auth", wrong), "CLIENT_ERROR authentication failure");
  EXPECT_EQ(server_commands(), 0);
  client.sends(set_command("auth", "jobs pass word:x") + set_command("k", "v") + "get k auth\r\n")
      .expects("STORED\r\nSTORED\r\n" + value_reply("k", "v") + "END\r\n");
  EXPECT_EQ(client.stats("proxy").at("failed_logins"), "3");
}

TEST_F(Login, ABinaryClientUsesSaslPlain) {
  Wire client = start_locked().connect();
  EXPECT_EQ(exchange(client, {op::version}).status, 0);
  EXPECT_EQ(exchange(client, {op::list_mechanisms}).value, "PLAIN");
  EXPECT_EQ(exchange(client, plain("web", "wrong")).status, 0x20);
  EXPECT_EQ(exchange(client, {op::log_in, "CRAM-MD5", "", "\0web\0hunter2"s}).status, 0x20);
  EXPECT_EQ(exchange(client, plain("web", "hunter2")).value, "Authenticated");
  EXPECT_EQ(exchange(client, store("k", "v")).status, 0);

  Wire stranger = proxy_->connect();
  EXPECT_EQ(exchange(stranger, {op::get, "k"}).status, 0x20);
  EXPECT_EQ(stranger.read_to_end(), "");
}

TEST_F(Login, BeforeItAClientCanHoldAlmostNothingAndNotForLong) {
  start_locked();
  Wire idle = proxy_->connect();
  Wire admitted = proxy_->connect();
  admitted.set("auth", "web hunter2");
  EXPECT_EQ(proxy_->connect().sends("set auth 0 0 1000000\r\n").read_to_end(), "");
  EXPECT_EQ(proxy_->connect().sends("get " + std::string(600, 'k')).read_to_end(), "");
  EXPECT_EQ(occurrences(proxy_->connect().sends(repeated("get k\r\n", 100)).read_to_end(), "\n"), 8);
  EXPECT_EQ(
      proxy_->connect().sends(Packet{op::log_in, "PLAIN", "", std::string(600, 'x')}.bytes()).read_to_end(),
      "");
  EXPECT_EQ(proxy_->connect().sends("add k 0 0 1000000\r\n").read_to_end(), "");
  EXPECT_EQ(proxy_->connect().ask("set ignored x x 11\r\nweb hunter2"), "STORED");
  EXPECT_EQ(idle.read_to_end(), "");
  admitted.and_nothing_more();
}

TEST_F(Login, AReloadChangesPasswordsAndSecretsAppearNowhere) {
  layout_.top_keys.insert(layout_.top_keys.end(),
                          {"control: " + free_socket_path().text(), "log: {level: debug}"});
  Wire early = start_locked().connect();
  early.set("auth", "web hunter2");
  write_file(users_, "web hunter3\n");
  EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("line 1 is not user:password"));
  write_file(users_, "web:hunter3\n");
  proxy_->reload(layout_.yaml());
  EXPECT_THAT(proxy_->connect().set("auth", "web hunter2"), StartsWith("CLIENT_ERROR"));
  EXPECT_EQ(proxy_->connect().set("auth", "web hunter3"), "STORED");
  EXPECT_EQ(early.set("k", "v"), "STORED");
  const std::string shown = run({MCRING_BINARY, "status", "--json", "-c", proxy_->file()}).output +
                            run({MCRING_BINARY, "convert", "-c", proxy_->file()}).output;
  EXPECT_THAT(shown, HasSubstr(users_));
  EXPECT_THAT(shown + proxy_->log(), Not(HasSubstr("hunter")));
}

TEST_F(Login, AClientDoesNotFollowItsListenerIntoALockedPool) {
  const auto pools = [&](const Address& open, const Address& locked) {
    return fmt::format(
        "pools:\n  open: {{listen: '{}', servers: ['{}']}}\n  locked: {{listen: '{}', servers: ['{}'], auth: "
        "{{file: {}}}}}\n",
        open.text(), a_.address().text(), locked.text(), b_.address().text(), users_);
  };
  const Address other = free_address();
  b_.connect().set("secret", "v");
  Wire client = proxy_.emplace(pools(layout_.listen, other), layout_.listen).connect();
  client.and_nothing_more();
  proxy_->reload(pools(other, layout_.listen));
  EXPECT_EQ(client.get("secret"), std::nullopt);
  EXPECT_EQ(proxy_->connect().ask("get secret"), "CLIENT_ERROR unauthenticated");
}

TEST_F(Login, SecretsCanBeSystemdCredentials) {
  const std::filesystem::path file = users_;
  layout_.pool_keys = {"auth: {file: $CREDENTIALS_DIRECTORY/" + file.filename().string() + "}"};
  const RunningProxy proxy(layout_, {"CREDENTIALS_DIRECTORY=" + file.parent_path().string()});
  EXPECT_EQ(proxy.connect().set("auth", "web hunter2"), "STORED");
  EXPECT_EQ(run({MCRING_BINARY, "check", "-c", proxy.file()}).status, 0);
  EXPECT_THAT(run({MCRING_BINARY, "-c", proxy.file()}).errors, HasSubstr("CREDENTIALS_DIRECTORY is not set"));
}

TEST_F(Login, TheProxyLogsInToServersThatAskAndToNoOthers) {
  const Memcached locked({"-Y", file_with("proxy:s3cret\n")});
  layout_.servers = {locked.address(), a_.address()};
  const std::string login = file_with("proxy:wrong\n");
  Wire client = start({kPatient, kQuickProbes, "failover: none"}).connect();
  const std::string key = proxy_->key_on(locked.address());
  EXPECT_EQ(client.set(key, "v"), "SERVER_ERROR login to server refused");
  proxy_->wait_for_log("it requires a login; set server_auth.file");
  layout_.pool_keys.push_back("server_auth: {file: " + login + "}");
  proxy_->reload(layout_.yaml());
  proxy_->wait_for_log("it refuses the login");

  write_file(login, "proxy:s3cret\n");
  proxy_->reload(layout_.yaml());
  proxy_->wait_for_state(locked.address(), "up");
  for (int i = 0; i < 100; ++i) EXPECT_EQ(client.set(fmt::format("k{}", i), "v"), "STORED");
  EXPECT_THAT(run({MCRING_BINARY, "detect", "-c", proxy_->file()}).output,
              HasSubstr("sampled 100 keys from 2 servers"));
  EXPECT_EQ(a_.connect().get("login"), std::nullopt);
}

TEST_F(Login, CheckWarnsOfAnOpenListenerAndRefusesAHalfWrittenSection) {
  const auto errors = [this](const std::string& host, const std::string& line) {
    return run({MCRING_BINARY, "check", "-c",
                file_with(Layout{layout_.servers, {line}, {}, {host, 11311}}.yaml())})
        .errors;
  };
  EXPECT_THAT(errors("0.0.0.0", kPatient), HasSubstr("whoever can reach 0.0.0.0:11311"));
  EXPECT_EQ(errors("0.0.0.0", "auth: {file: " + users_ + "}"), "");
  EXPECT_EQ(errors("::1", kPatient), "");
  EXPECT_THAT(errors("::1", "auth:"), HasSubstr("there is no file key"));
  EXPECT_THAT(errors("::1", "tls: {client_ca: ca.pem}"), HasSubstr("there is no cert key"));
  EXPECT_THAT(errors("::1", "server_tls: {ca: ca.pem}"), HasSubstr("there is no enabled key"));
  EXPECT_THAT(errors("::1", "auth: {file: absent}"), HasSubstr("cannot read the file"));
}

}  // namespace
}  // namespace mcring::testing
