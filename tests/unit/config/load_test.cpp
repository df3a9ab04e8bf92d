#include "config/load.h"

#include <gmock/gmock.h>

#include "config/advice.h"
#include "config/describe.h"
#include "config/keys.h"
#include "support/process.h"
#include "support/wire.h"

namespace mcring::config {
namespace {

using ::testing::AllOf;
using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::StartsWith;

const std::string kClean = R"(pools:
  main:
    listen: 127.0.0.1:11311
    allow_flush: false
    servers:
      - cache1.example:11211
      - {address: "[::1]:11212", weight: 2, name: café}
)";

Config loaded(const std::string& text) {
  const Loaded result = load_text(text, "f");
  EXPECT_THAT(result.report.errors(), IsEmpty()) << text;
  return result.config.value_or(Config());
}

std::vector<std::string> errors(const std::string& text) { return load_text(text, "f").report.errors(); }

std::vector<std::string> warnings(const std::string& text) {
  Loaded result = load_text(text, "f");
  for (const Pool& pool : result.config.value().pools) {
    const placement::Placement placement(pool.placement, pool.servers);
    advise(*result.config, pool, &placement, result.report);
  }
  return result.report.warnings();
}

std::string with(std::string text, const std::string& old_part, const std::string& new_part) {
  for (size_t at = text.find(old_part); at != std::string::npos;
       at = text.find(old_part, at + new_part.size())) {
    text.replace(at, old_part.size(), new_part);
  }
  return text;
}

// Only for ASCII and é.
std::string utf16(const std::string& text, bool big_endian) {
  std::string wide;
  for (const char byte : with(text, "é", "\xE9"))
    wide += big_endian ? std::string{'\0', byte} : std::string{byte, '\0'};
  return wide;
}

TEST(Load, DefaultsAreTheDocumentedOnes) {
  const Config config = loaded("pools: {p: {listen: '127.0.0.1:1', servers: [a]}}");
  EXPECT_EQ(config.threads, 0);
  EXPECT_EQ(config.max_memory, 256 << 20);
  const Pool& pool = config.pools.at(0);
  EXPECT_EQ(pool.placement.dialect->name, "libketama");
  EXPECT_EQ(pool.timeout, 500ms);
  EXPECT_EQ(pool.max_value, 32 << 20);
  EXPECT_EQ(pool.failover_ttl, 300s);
  EXPECT_EQ(pool.eject_after, 3);
  EXPECT_EQ(pool.on_overflow, OnOverflow::stay_out);
  EXPECT_EQ(label_of(pool.servers.at(0), pool.placement), "a:11211");
}

TEST(Load, FilesAsPeopleSaveThemReadLikeTheCleanOne) {
  const std::string expected = to_yaml(loaded(kClean));
  for (const std::string& variant : {
           "\xEF\xBB\xBF" + kClean,
           "\xFF\xFE" + utf16(with(kClean, "\n", "\r\n"), false),
           "\xFE\xFF" + utf16(kClean, true),
           utf16(kClean, false),
           "# caf\xE9 \x93quoted\x94\n" + with(kClean, "false", "false # \xFC"),
           with(kClean, "\n", "\r\n"),
           with(kClean, "\n", "\r"),
           with(kClean, "\n", " \t\n\t\n"),
           "---\n" + kClean + "...\n",
           "%YAML 1.1\n---\n" + kClean + "---\n",
           kClean.substr(0, kClean.size() - 1),
           with(kClean, "false", "No\n    health:\n      # eject_after: 5"),
           with(kClean, "false", "\"False\""),
           with(kClean, "example:11211", "example"),
           with(kClean, "example:11211", "example:11211:1"),
           with(kClean, R"({address: "[::1]:11212", weight: 2, name: café})", "::1:11212:2 café"),
           with(kClean, R"({address: "[::1]:11212", weight: 2, name: café})", "'[::1]:11212:2 café'"),
           with(kClean, "listen: 127.0.0.1:11311",
                "listen: [127.0.0.1:11311]\n    placement: ketama\n    timeout: 0.5 s"),
           "common: &common {allow_flush: false, timeout: 1s}\n" +
               with(kClean, "allow_flush: false", "<<: *common\n    timeout: 500ms"),
       }) {
    EXPECT_EQ(to_yaml(loaded(variant)), expected) << variant;
  }
}

TEST(Load, ReportsEveryMistakeInOneRunWithPlaceCauseAndFix) {
  EXPECT_THAT(
      errors("pools:\n"
             "  main:\n"
             "    listen: 127.0.0.1:11311\n"
             "    timout: 1s\n"
             "    failover_ttl: 300\n"
             "    failover: next\n"
             "    failover: none\n"
             "    health: {eject_after: -1}\n"
             "    servers:\n"
             "      - a:112110\n"
             "      - b\n"
             "      - b:11211\n"
             "\t# a tab before a comment is harmless\n"
             "    \t- c\n"),
      ElementsAre(R"(f:4:5: pools.main: unknown key "timout"; change it to "timeout")",
                  "f:5:19: pools.main.failover_ttl: 300 has no unit; write 300ms or 300s",
                  R"(f:7:5: key "failover" is repeated from line 6; keep one of them)",
                  StartsWith(R"(f:8:27: pools.main.health.eject_after: "-1" is not a whole number)"),
                  "f:10:9: pools.main.servers[0]: port 112110 is out of range; use 1 to 65535",
                  StartsWith(R"(f:12:9: pools.main: server "b:11211" is repeated from line 11; remove one)"),
                  "f:14:5: YAML does not allow a tab in indentation; indent with spaces"));
}

TEST(Load, NamesTheCauseOfEachKindOfSlip) {
  const std::pair<std::string, std::string> slips[] = {
      {"", "no \"pools:\""},
      {with(kClean, "pools", "pool"), "change it to \"pools\""},
      {with(kClean, "127.0.0.1:11311", "11311"), "write 127.0.0.1:11311"},
      {with(kClean, "127.0.0.1:11311", "[::1]:11311"), "put the address in quotes"},
      {with(kClean, "127.0.0.1:11311", "127.0.0.256:11311"), "not a host name or IP address"},
      {with(kClean, "cache1.example:11211", "::1:1121"), "may or may not end in a port"},
      {with(kClean, "cache1.example:11211", "tcp://a:1"), "write \"a:1\""},
      {with(kClean, "cache1.example:11211", "a: 11211"), "without a space"},
      {with(kClean, "cache1.example:11211", "a:1, b:1"), "a line of its own"},
      {with(kClean, "cache1.example:11211", "127.0.0.1:11311"), "own listen address"},
      {with(kClean, "weight: 2", "weight: 0"), "use 1 to"},
      {with(kClean, "café", "caf\xE9"), "save the file as UTF-8"},
      {with(kClean, "allow_flush: false", "allow_flush:"),
       "f:4:5: pools.main.allow_flush: the value is missing"},
      {with(kClean, "allow_flush: false",
            "allow_flush:\xC2\xA0"
            "false"),
       "no-break space"},
      {with(kClean, "allow_flush: false", "hash_tag: {}"), "in quotes"},
      {with(kClean, "allow_flush: false", "placement: Dali"), "change it to \"dalli\""},
      {with(kClean, "allow_flush: false", "placement: jump"), "jump has no weights"},
      {with(kClean, "allow_flush: false", "placement: vnode\n    hash: crc16"), "cannot use crc16"},
      {with(with(kClean, "allow_flush: false", "placement: vnode"), "weight: 2", "weight: 900000"),
       "lower vnodes"},
      {with(kClean, "allow_flush: false", "hash: crc"), R"(change it to "crc16" or "crc32")"},
      {with(kClean, "allow_flush: false", "health.eject_after: 3"),
       R"(write it as "health: {eject_after: ...}")"},
      {with(kClean, "allow_flush: false", "threads: 2"), "to the top level"},
      {"pools: {p: {listen: 'a:1', servers: [b], timeout:500ms}}", "a space after the colon"},
      {"timeout: 1s\n" + kClean, "move it into a pool"},
      {"max_memory: 256\n" + kClean, "256 has no unit, and is too few bytes; write 4MiB or more"},
      {with(kClean, "allow_flush: false", "replicas: {write_acks: most}"), "use 1 to 8, or majority, or all"},
      {"control: /run/c\nweb: {listen: 'a:1', servers: ['b:1:1']}",
       "control: this file is in twemproxy's format"},
      {with(kClean, "allow_flush: false", "max_value: 1M"), "not a size"},
      {with(kClean, "allow_flush: false", "replicas: {copies: 3}"), "3 copies need as many servers"},
      {kClean + with(kClean, "pools:\n  main", "  other"), "already used on line 3"},
      {kClean + "---\n" + kClean, "second YAML document"},
      {kClean + "  x: [", "not valid YAML"},
      {with(kClean, "allow_flush: false", "discover: cache.example"), "both servers and discover"},
      {"pools: {p: {listen: 'a:1', discover: {name: b, resolver: c}}}", "give its IP address"},
      {"pools: {p: {listen: 'a:1', discover: b, placement: jump}}", "DNS does not keep"},
      {"control: 127.0.0.1:9\n" + kClean, "file permissions guard it"},
      {"pools:\n  main:\n  listen: a:1\n  servers: [b:1]\n", "indent the lines below it"},
      {with(kClean, "allow_flush: false", "gutter: ['g:1']"), "put the servers in a pool of their own"},
      {"```yaml\n" + kClean + "```\n", "Markdown"},
      {std::string("\x7F"
                   "ELF\2\1\1\0\0",
                   9),
       "not a text file"},
  };
  for (const auto& [text, cause] : slips) EXPECT_THAT(errors(text), Contains(HasSubstr(cause))) << text;
}

TEST(Load, WarnsOfSlipsThatStillMakeAValidFile) {
  const std::pair<std::string, std::string> slips[] = {
      {"pools: {p: {listen: 'a:1', servers: [b:1 c:1]}}", "put a comma before it"},
      {"pools: {listen: 'a:1', servers: ['b:1']}", "read as twemproxy's format"},
      {"admin: 127.0.0.1:11311\n" + kClean, "a pool listens there, on line 4"},
  };
  for (const auto& [text, cause] : slips)
    EXPECT_THAT(load_text(text, "f").report.warnings(), ElementsAre(HasSubstr(cause))) << text;
  EXPECT_THAT(load_text(with(kClean, "café", "'b:1'"), "f").report.warnings(), IsEmpty());
}

TEST(Load, StopsAtItsLimits) {
  EXPECT_THAT(errors(std::string(kMaxFileSize + 1, '#')), ElementsAre(HasSubstr("larger than 2MiB")));
  EXPECT_THAT(load_file("/dev/zero").report.errors(), ElementsAre(HasSubstr("larger than 2MiB")));
  EXPECT_THAT(errors("a: " + std::string(1'000'000, '[')), ElementsAre(HasSubstr("nested more than 32")));
  EXPECT_THAT(errors(testing::repeated("- ", 5000) + "x"), ElementsAre(HasSubstr("nested more than 32")));
  EXPECT_THAT(errors("a: &a [*a]"), ElementsAre(HasSubstr("its own anchor")));
  std::string laughs = "a0: &a0 x\n";
  for (int i = 1; i < 30; ++i)
    laughs += fmt::format("a{0}: &a{0} [{1}y]\n", i, testing::repeated(fmt::format("*a{}, ", i - 1), 9));
  EXPECT_THAT(errors(laughs), ElementsAre(HasSubstr("more than 200000 values")));
  EXPECT_THAT(load_file("/no/such/file").report.errors(), ElementsAre(HasSubstr("No such file")));
}

TEST(Load, KeepsControlCharactersOutOfMessages) {
  EXPECT_THAT(errors(with(kClean, "allow_flush", R"("a\nb\e[31m")")),
              ElementsAre(HasSubstr(R"("a\nb\x1b[31m")")));
  EXPECT_THAT(errors(with(kClean, "café", R"("a\r\nEND")")), ElementsAre(HasSubstr("cannot be a name")));
}

const std::string kTwemproxy = R"(web:
  listen: /tmp/web.sock 0660
  hash: murmur
  hash_tag: $$
  distribution: modula
  timeout: "0400"
  auto_eject_hosts: true
  server_failure_limit: 0
  server_retry_timeout: 30000
  client_connections: 5
  redis: false
  servers:
   - 10.0.0.1:11211:1 a
   - 10.0.0.1:11211:2 b
   - /run/mc.sock:3
pools:
  listen: 0:22122
  servers:
   - ::1:11211:1
)";

TEST(Twemproxy, ConvertsToTheNativeEquivalent) {
  const Config config = loaded(kTwemproxy);
  EXPECT_EQ(config.format, Format::twemproxy);
  const std::string native = to_yaml(config);
  EXPECT_EQ(native, R"(pools:
  web:
    listen: "/tmp/web.sock 0660"
    placement: twemproxy-modula
    hash: murmur
    hash_tag: "$$"
    timeout: 400ms
    allow_flush: false
    failover_ttl: 0s
    health:
      eject_after: 1
    repair:
      on_overflow: serve_stale
    backlog: 512
    servers:
      - {address: "10.0.0.1:11211", name: a}
      - {address: "10.0.0.1:11211", weight: 2, name: b}
      - {address: /run/mc.sock, weight: 3}
  pools:
    listen: "0:22122"
    placement: twemproxy-ketama
    timeout: 5s
    allow_flush: false
    failover: none
    failover_ttl: 0s
    health:
      eject_after: 2
    repair:
      on_overflow: serve_stale
    backlog: 512
    servers:
      - "[::1]:11211"
)");
  EXPECT_THAT(changes(config, loaded(native)), IsEmpty());
}

TEST(Twemproxy, CanLeaveRedisPoolsOut) {
  const std::string mixed = with(kTwemproxy, "redis: false", "redis: true\n  redis_auth: secret");
  const Loaded loaded = load_text(mixed, "f", RedisPools::leave_out);
  EXPECT_THAT(loaded.config.value().pools, ElementsAre(::testing::Field(&Pool::name, "pools")));
  EXPECT_THAT(loaded.report.warnings(),
              ::testing::Contains(StartsWith("f:1:1: warning: web: this Redis pool is left out")));
  EXPECT_THAT(load_text(mixed.substr(0, mixed.find("pools:")), "f", RedisPools::leave_out).report.errors(),
              ElementsAre(HasSubstr("every pool is a Redis pool")));
}

TEST(Twemproxy, RefusesRedisPoolsByName) {
  EXPECT_THAT(errors(with(kTwemproxy, "redis: false", "redis: true")),
              ElementsAre(AllOf(StartsWith("f:11:10: web.redis"), HasSubstr("Redis pool"))));
}

TEST(Advice, WarnsOfWhatWillHurt) {
  EXPECT_THAT(warnings(kClean), IsEmpty());
  EXPECT_THAT(
      warnings(with(kClean, "weight: 2", "weight: 900")),
      ElementsAre(HasSubstr("f:6:9: warning: pools.main: server \"cache1.example:11211\" has no points")));
  EXPECT_THAT(warnings(with(kClean, "allow_flush: false", "hash: crc32") + "      - c\n      - d\n"),
              ElementsAre(HasSubstr("crc32 gives only 15 bits"), HasSubstr("over twice its fair share")));
  EXPECT_THAT(warnings(with(kClean, "allow_flush: false", "placement: pymemcache")),
              ElementsAre(HasSubstr("ignores weights")));
  EXPECT_THAT(warnings(kTwemproxy), ElementsAre(HasSubstr("serve_stale"), HasSubstr("client_connections"),
                                                HasSubstr("serve_stale"), HasSubstr("whoever can reach")));
  EXPECT_THAT(warnings(kClean + "  two: {listen: 'localhost:1', servers: [cache1.example]}"),
              ElementsAre(HasSubstr("pool main uses some of the same servers")));
}

TEST(Changes, SayWhatChangedAndWhatNeedsARestart) {
  const std::string edited = "threads: 7\n" + with(with(with(kClean, "cache1", "cache2"),
                                                        "11212\", weight: 2", "11213\", weight: 3"),
                                                   "false", "true");
  EXPECT_THAT(changes(loaded(kClean), loaded(edited)),
              ElementsAre("threads changed from auto to 7, which needs a restart to take effect",
                          "pool main: allow_flush changed from false to true",
                          "pool main: server cache2.example:11211 added",
                          "pool main: server café moved from [::1]:11212 to [::1]:11213",
                          "pool main: server café changed weight from 2 to 3",
                          "pool main: server cache1.example:11211 removed"));
}

}  // namespace
}  // namespace mcring::config
