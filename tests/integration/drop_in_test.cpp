// A fleet is warmed by the real thing, and mcring then has to find every key.
#include <boost/json/parse.hpp>
#include <boost/json/value.hpp>

#include "integration/fixture.h"

namespace mcring::testing {
namespace {

namespace json = boost::json;
constexpr int kKeys = 1000;

class DropIn : public ::testing::Test {
 protected:
  std::string nutcracker_yml(const std::string& keys) const {
    return fmt::format(
        "web:\n  listen: {}\n{}  servers:\n   - {}:1\n   - {}:3 cache-b\n   - {}:2 c\n   - {}:1\n",
        listen_.text(), keys, servers_[0].address().text(), servers_[1].address().text(),
        servers_[2].address().text(), servers_[3].address().text());
  }
  std::vector<std::string> flags() const {
    return {"-a", stats_.host, "--stats-port=" + std::to_string(stats_.port), "-i", "1000", "-m512",
            "-v", "6"};
  }
  std::unique_ptr<Process> start_nutcracker(const std::string& yaml) const {
    std::vector<std::string> command = {MCRING_NUTCRACKER, "-c", file_with(yaml), "-o", scratch_path("log")};
    std::ranges::copy(flags(), std::back_inserter(command));
    auto nutcracker = std::make_unique<Process>(command);
    wait_until("nutcracker listens",
               [this] { return try_connect(listen_).is_open() && try_connect(stats_).is_open(); });
    return nutcracker;
  }

  // Warms the fleet with a client from tests/clients, and has `detect` and then the proxy explain it.
  void expect_all_hits_after(std::vector<std::string> command, const std::string& placement, bool weighted) {
    std::string servers;
    command[1] = MCRING_SOURCE "/tests/clients/" + command[1];
    for (size_t i = 0; i < 3; ++i) {
      command.push_back(fmt::format("{}:{}", servers_[i].address().text(), weighted ? i + 1 : 1));
      servers += "      - " + command.back() + "\n";
    }
    const Finished warmed = run(command);
    ASSERT_EQ(warmed.status, 0) << warmed.output << warmed.errors;

    const std::string yaml = fmt::format("pools:\n  main:\n    listen: {}\n    {}\n    servers:\n{}",
                                         listen_.text(), kPatient, servers);
    EXPECT_THAT(run({MCRING_BINARY, "detect", "-c", file_with(yaml)}).output,
                HasSubstr("100.0%   placement: " + placement + ","));
    const RunningProxy proxy(yaml + "    placement: " + placement + "\n", listen_);
    Wire client = proxy.connect();
    for (int i = 0; i < kKeys; ++i) ASSERT_EQ(client.get(fmt::format("user:{}:é", i)), std::to_string(i));
  }

  // Port 11211 is the one that some dialects leave out of the label.
  std::array<Memcached, 4> servers_{Memcached({}, {free_address().host, 11211}), Memcached(), Memcached(),
                                    Memcached({}, free_socket_path())};
  const Address listen_ = free_address();
  const Address stats_ = free_address();
};

// Names and types, in order.
std::string shape(const json::value& value) {
  if (!value.is_object()) return value.is_string() ? "text" : value.is_int64() ? "integer" : "other";
  std::string text = "{";
  for (const auto& field : value.as_object())
    text += fmt::format("{}: {}, ", std::string(field.key()), shape(field.value()));
  return text + "}";
}

TEST_F(DropIn, ForTwemproxyWithTheSameFileAndFlags) {
  int round = 0;
  for (const char* keys :
       {"", "  hash: md5\n  hash_tag: \"{}\"\n  auto_eject_hosts: true\n  timeout: 20000\n",
        "  distribution: modula\n  hash: hsieh\n"}) {
    const std::string yaml = nutcracker_yml(keys);
    const auto key = [prefix = ++round](int i) { return fmt::format("{}:{{{}}}é", prefix, i); };
    {
      const auto nutcracker = start_nutcracker(yaml);
      Wire client(listen_);
      for (int i = 0; i < kKeys; ++i) ASSERT_EQ(client.set(key(i), std::to_string(i)), "STORED");
    }
    for (const std::string& file : {yaml, run({MCRING_BINARY, "convert", "-c", file_with(yaml)}).output}) {
      const RunningProxy proxy(file, listen_, flags());
      Wire client = proxy.connect();
      for (int i = 0; i < kKeys; ++i) ASSERT_EQ(client.get(key(i)), std::to_string(i)) << file;
      EXPECT_EQ(client.ask("flush_all"), "CLIENT_ERROR flush_all not allowed");
    }
  }
}

TEST_F(DropIn, TheStatsPortHasTwemproxysShape) {
  const std::string yaml =
      nutcracker_yml("") + fmt::format("b:\n  listen: {}\n  servers:\n   - {}:1\n", free_address().text(),
                                       servers_[0].address().text());
  json::value theirs;
  {
    const auto nutcracker = start_nutcracker(yaml);
    theirs = json::parse(Wire(stats_).read_to_end());
  }
  const RunningProxy proxy(yaml, listen_, flags());
  const std::string line = Wire(stats_).read_to_end();
  EXPECT_EQ(line.find('\n'), line.size() - 1);
  EXPECT_EQ(shape(json::parse(line)), shape(theirs));
  for (const char* same : {"service", "source", "version"})
    EXPECT_EQ(json::parse(line).at(same), theirs.at(same));
  EXPECT_EQ(json::parse(line).at("curr_connections"), 2);

  Wire client = proxy.connect();
  client.set(proxy.key_on(servers_[1].address()), "v");
  servers_[2].kill();
  for (int i = 0; i < 2; ++i) client.get(proxy.key_on(servers_[2].address()));
  const json::value pool = json::parse(Wire(stats_).read_to_end()).at("web");
  EXPECT_EQ(pool.at("client_connections"), 1);
  EXPECT_EQ(pool.at("forward_error"), 2);
  EXPECT_EQ(pool.at("server_ejects"), 1);
  EXPECT_EQ(pool.at("cache-b").at("responses"), 1);
  EXPECT_NEAR(pool.at("c").at("server_ejected_at").to_number<double>() / 1e6,
              static_cast<double>(std::time(nullptr)), 60);
}

TEST_F(DropIn, ConvertLeavesOutRedisPoolsAndNamesThem) {
  const std::string redis =
      "sessions:\n  listen: 127.0.0.1:1\n  redis: true\n  servers:\n   - 127.0.0.1:2:1\n";
  const Finished mixed = run({MCRING_BINARY, "convert", "-c", file_with(redis + nutcracker_yml(""))});
  EXPECT_EQ(mixed.status, 0);
  EXPECT_THAT(mixed.errors, HasSubstr("sessions: this Redis pool is left out"));
  EXPECT_THAT(mixed.output, Not(HasSubstr("sessions")));
  EXPECT_EQ(RunningProxy(mixed.output, listen_).connect().set("k", "v"), "STORED");
}

TEST_F(DropIn, AsADaemonWithLogFilePidFileAndSignals) {
  const std::string log = scratch_path("log");
  const std::string pid_file = scratch_path("pid");
  std::vector<std::string> command = {MCRING_BINARY, "-d", "-c",         file_with(nutcracker_yml("")),
                                      "-o",          log,  "--pid-file", pid_file};
  std::ranges::copy(flags(), std::back_inserter(command));
  ASSERT_EQ(run(command).status, 0);
  const pid_t pid = std::stoi(read_file(pid_file));
  const auto signal_and_wait = [&](int signal, const std::string& text) {
    kill(pid, signal);
    EXPECT_NO_THROW(wait_until(text, [&] { return occurrences(read_file(log), text) > 0; }));
  };
  EXPECT_EQ(read_file(pid_file), std::to_string(pid));
  EXPECT_THAT(run(command).errors, HasSubstr("Address already in use"));

  signal_and_wait(SIGTTIN, "log level is now 7");
  signal_and_wait(SIGTTOU, "log level is now 6");
  signal_and_wait(SIGUSR1, "ignoring SIGUSR1");
  std::filesystem::rename(log, log + ".1");
  signal_and_wait(SIGHUP, "nothing changed");
  EXPECT_NO_THROW(Wire(listen_).sends(set_command("k", "v")).expects("STORED\r\n"));
  signal_and_wait(SIGTERM, "stopped");
  wait_until("the pid file goes", [&] { return !std::filesystem::exists(pid_file); });
}

TEST_F(DropIn, ALogOrPidFileThatCannotBeWrittenNamesItsFlag) {
  for (const std::string flag : {"-o", "-p"}) {
    std::vector<std::string> command = {MCRING_BINARY, "-c", file_with(nutcracker_yml("")), flag,
                                        scratch_path("absent") / "file"};
    std::ranges::copy(flags(), std::back_inserter(command));
    const Finished failed = run(command);
    EXPECT_EQ(failed.status, 1);
    EXPECT_THAT(failed.errors, HasSubstr("/file: No such file or directory; give " + flag + " a file"));
  }
}

TEST_F(DropIn, InitScriptsCanTestTheFile) {
  const Finished good = run({MCRING_BINARY, "-dt", "-c", "overridden", "-c", file_with(nutcracker_yml(""))});
  EXPECT_EQ(good.status, 0);
  EXPECT_THAT(good.errors, ::testing::EndsWith("syntax is ok\n"));
  const Finished bad =
      run({MCRING_BINARY, "--test-conf", "--conf-file=" + file_with(nutcracker_yml("  redis: true\n"))});
  EXPECT_EQ(bad.status, 1);
  EXPECT_THAT(bad.errors, HasSubstr("web.redis: this is a Redis pool"));
  EXPECT_THAT(bad.errors, ::testing::EndsWith("syntax is invalid\n"));
  EXPECT_THAT(run({MCRING_BINARY, "-D"}).output, HasSubstr("server_ejected_at"));
  EXPECT_THAT(run({MCRING_BINARY, "-V"}).output, StartsWith("This is mcring-"));
}

TEST_F(DropIn, RandomDistributionUsesEveryServer) {
  const RunningProxy proxy(nutcracker_yml("  distribution: random\n"), listen_, flags());
  Wire client = proxy.connect();
  for (int i = 0; i < 200; ++i) client.set("k", "v");
  for (const Memcached& server : servers_) EXPECT_EQ(server.connect().get("k"), "v");
}

TEST_F(DropIn, ForPhpLibketamaCompatible) {
  expect_all_hits_after({"php", "warm.php", "compatible"}, "libmemcached-weighted", true);
}
TEST_F(DropIn, ForPhpConsistent) {
  expect_all_hits_after({"php", "warm.php", "consistent"}, "libmemcached-consistent", false);
}
TEST_F(DropIn, ForPhpAsItComes) {
  expect_all_hits_after({"php", "warm.php", "default"}, "libmemcached-modula", true);
}
TEST_F(DropIn, ForPylibmcAsItComes) {
  expect_all_hits_after({MCRING_DEBIAN_PYTHON, "warm.py", "default"}, "libmemcached-modula", true);
}
TEST_F(DropIn, ForPylibmcKetama) {
  expect_all_hits_after({MCRING_DEBIAN_PYTHON, "warm.py", "ketama"}, "libmemcached-consistent", false);
}
TEST_F(DropIn, ForPylibmcKetamaWeighted) {
  expect_all_hits_after({MCRING_DEBIAN_PYTHON, "warm.py", "ketama_weighted"}, "libmemcached-weighted", true);
}
TEST_F(DropIn, ForDalli) { expect_all_hits_after({"ruby", "warm.rb"}, "dalli", true); }

}  // namespace
}  // namespace mcring::testing
