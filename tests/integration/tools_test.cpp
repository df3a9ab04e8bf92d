#include <boost/json/parse.hpp>
#include <boost/json/value.hpp>

#include "integration/fixture.h"
#include "placement/balance.h"

namespace mcring::testing {
namespace {

namespace json = boost::json;

// These addresses are only text to hash.
std::string file_of(const std::string& keys, const std::string& servers) {
  return file_with(
      fmt::format("pools:\n  main:\n    listen: 127.0.0.1:1\n    {}\n    servers: [{}]\n", keys, servers));
}

const std::string kPoolOfThree = "10.0.1.1, 10.0.1.2, 10.0.1.3";

Finished mcring(std::vector<std::string> arguments, const std::string& input = "") {
  arguments.insert(arguments.begin(), MCRING_BINARY);
  return run(arguments, input);
}

TEST(Tools, CheckSeparatesWarningsFromErrors) {
  const Finished fine = mcring({"check", "-c", MCRING_SOURCE "/proxy.yaml.example"});
  EXPECT_EQ(fine.status, 0);
  EXPECT_EQ(fine.errors, "");
  EXPECT_THAT(fine.output, HasSubstr("ok, 1 pool and 3 servers"));

  const Finished warned = mcring({"check", "-c", file_of("hash: crc32", kPoolOfThree)});
  EXPECT_EQ(warned.status, 0);
  EXPECT_THAT(warned.errors, HasSubstr("warning: pools.main: hash crc32"));

  const Finished broken = mcring({"check", "-c", file_of("timeout: 5", "a:0")});
  EXPECT_EQ(broken.status, 1);
  EXPECT_EQ(broken.output, "");
  EXPECT_EQ(occurrences(broken.errors, "\n"), 2);
}

TEST(Tools, LocateAgreesWithLibketama) {
  const std::string keys = read_file(MCRING_SOURCE "/tests/data/placement/keys.txt");
  const json::value test =
      json::parse(read_file(MCRING_SOURCE "/tests/data/placement/libketama.json")).at("cases").at(1);
  std::string expected;
  std::istringstream lines(keys);
  for (const json::value& server : test.at("expect").as_array()) {
    std::string key;
    getline(lines, key);
    expected += fmt::format("{}\t10.0.1.{}:11211\n", key, server.as_int64() + 1);
  }
  EXPECT_EQ(mcring({"locate", "-c", file_of("", kPoolOfThree)}, keys).output, expected);
}

TEST(Tools, LocateTakesArgumentsNamesAndAPool) {
  const std::string file = file_with(
      "pools:\n  one: {listen: 'a:1', servers: ['s:1:1 named']}\n  two: {listen: 'a:2', servers: [t]}\n");
  EXPECT_EQ(mcring({"locate", "-c", file, "--pool", "one", "x", "y"}).output, "x\tnamed\ny\tnamed\n");
  EXPECT_EQ(mcring({"locate", "-c", file, "--pool", "two"}, "\xEF\xBB\xBFx\r\n\r\ny").output,
            "x\tt:11211\ny\tt:11211\n");
  EXPECT_THAT(mcring({"locate", "-c", file, "x"}).errors, HasSubstr("choose one with --pool: one, two"));
  EXPECT_EQ(mcring({"locate", "-c", file, "--pool", "three", "x"}).status, 1);
}

TEST(Tools, RingShowsSharesAsATableAsJsonAndAsAPicture) {
  const std::string file = file_of("placement: vnode", R"(a, {address: b, weight: 3, name: '<b>&"'})");
  const json::value pool = json::parse(mcring({"ring", "-c", file, "--json"}).output).at("pools").at("main");
  EXPECT_EQ(pool.at("points"), 1024);
  EXPECT_EQ(pool.at("servers").at(1).at("name"), "<b>&\"");
  EXPECT_NEAR(pool.at("servers").at(1).at("share").as_double(), 0.75, 0.05);
  EXPECT_THAT(mcring({"ring", "-c", file}).output,
              HasSubstr(std::string(pool.at("fingerprint").as_string())));

  const std::string svg = mcring({"ring", "-c", file, "--svg"}).output;
  const Finished parsed =
      run({"python3", "-c",
           "import sys, xml.etree.ElementTree as x; print(*x.parse(sys.stdin).getroot().itertext())"},
          svg);
  EXPECT_THAT(parsed.output, HasSubstr("<b>&\"")) << parsed.errors;
}

TEST(Tools, PlanIsExactBetweenRings) {
  const std::vector<std::string> files = {file_of("", kPoolOfThree),
                                          file_of("", kPoolOfThree + ", 10.0.1.4")};
  const json::value plan =
      json::parse(mcring({"plan", files[0], files[1], "--json"}).output).at("pools").at("main");
  double in_ranges = 0;
  for (const json::value& range : plan.at("ranges").as_array()) {
    EXPECT_EQ(range.at("to"), "10.0.1.4:11211");
    in_ranges += (range.at("last").to_number<double>() - range.at("first").to_number<double>() + 1) / 0x1p32;
  }
  EXPECT_NEAR(plan.at("moved_fraction").as_double(), in_ranges, 1e-9);
  EXPECT_NEAR(in_ranges, 0.25, 0.05);
  EXPECT_THAT(mcring({"plan", files[0], files[0]}).output, HasSubstr("0.00% of the keys move"));
}

TEST(Tools, PlanSaysWhenItSamplesAndWhenJumpIsWasteful) {
  const std::string before = file_of("placement: jump", kPoolOfThree);
  const std::string at_end =
      mcring({"plan", before, file_of("placement: jump", kPoolOfThree + ", new")}).output;
  EXPECT_THAT(at_end, HasSubstr("by sampling"));
  EXPECT_THAT(at_end, Not(HasSubstr("minimal only")));
  EXPECT_THAT(mcring({"plan", before, file_of("placement: jump", "new, " + kPoolOfThree)}).output,
              HasSubstr("minimal only at the end"));
}

TEST(Tools, BadUsageExitsWithOne) {
  EXPECT_EQ(mcring({"--no-such-flag"}).status, 1);
  EXPECT_EQ(mcring({"plan", "only-one"}).status, 1);
  EXPECT_EQ(mcring({"-c", "/no/such/file"}).status, 1);
  EXPECT_EQ(mcring({"--help"}).status, 0);
}

TEST(Tools, BadUsageSaysWhatToDoNext) {
  const std::string file = file_of("", kPoolOfThree);
  const std::pair<std::vector<std::string>, std::string> slips[] = {
      {{"chek"}, R"(change it to "check")"},
      {{"rebalance", "--dryrun"}, R"(change it to "--dry-run")"},
      {{"--stats-prot", "1"}, R"(change it to "--stats-port")"},
      {{"check", file}, "write -c " + file},
      {{"plan", file}, "write mcring plan OLD NEW"},
      {{"help"}, "write --help"},
      {{"check", "-c"}, "--conf-file needs a value"},
      {{"status", "--control", "127.0.0.1:11280"}, "not a host and port"},
      {{"-v", "debug"}, "give a number"},
      {{"status", "-c", file_with("web: {listen: 'a:1', servers: ['b:1:1']}")},
       "start the proxy with --control"},
      {{"-c", file_with(fmt::format("pools: {{p: {{listen: {}, servers: ['127.0.0.1:1']}}}}", file))},
       "a file and not a socket"},
  };
  for (const auto& [arguments, advice] : slips) EXPECT_THAT(mcring(arguments).errors, HasSubstr(advice));
}

TEST(Tools, PlanTellsAReplacedHostFromItsNamesake) {
  const std::string replaced = "10.0.1.1, 10.0.1.2, {address: 10.0.1.4, name: '10.0.1.3:11211'}";
  EXPECT_THAT(mcring({"plan", file_of("", kPoolOfThree), file_of("", replaced)}).output,
              HasSubstr("10.0.1.3:11211 (10.0.1.4:11211)"));
}

class Detect : public ThreeServers {};

TEST_F(Detect, NamesThePlacementWithoutChangingAnItem) {
  Wire client = start({kPatient, "placement: twemproxy-modula", "hash: jenkins", "hash_tag: '{}'"}).connect();
  for (int i = 0; i < 600; ++i) client.set(fmt::format("ключ%:{{{}}}", i), "v");
  layout_.pool_keys.clear();
  const Finished found = mcring({"detect", "-c", file_with(layout_.yaml())});
  EXPECT_EQ(found.status, 0);
  EXPECT_THAT(found.output, HasSubstr("100.0%"));
  EXPECT_THAT(found.output,
              HasSubstr("    placement: twemproxy-modula\n    hash: jenkins\n    hash_tag: \"{}\"\n"));
  EXPECT_EQ(client.stats().at("curr_items"), "600");
  EXPECT_EQ(client.stats().at("cmd_get"), "0");
}

TEST_F(Detect, SaysSoWhenItCannotTell) {
  const std::string file = file_with(layout_.yaml());
  EXPECT_THAT(mcring({"detect", "-c", file}).errors, HasSubstr("run this against a warm fleet"));
  std::array<Wire, 2> direct{a_.connect(), b_.connect()};
  for (size_t i = 0; i < 600; ++i) direct[i / 300].set(placement::sample_key(i), "v");
  c_.kill();
  const Finished lost = mcring({"detect", "-c", file});
  EXPECT_EQ(lost.status, 1);
  EXPECT_THAT(lost.errors, HasSubstr("cannot sample server " + c_.address().text() + ": Connection refused"));
  EXPECT_THAT(lost.errors, HasSubstr("no placement explains"));
}

}  // namespace
}  // namespace mcring::testing
