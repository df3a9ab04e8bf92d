#include "mcrouter/flags.h"

#include <gmock/gmock.h>

#include "config/values.h"

namespace mcring::mcrouter {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

std::string flag_error(const std::vector<std::string>& words) {
  try {
    read_flags(words);
  } catch (const config::BadValue& bad) {
    return bad.message;
  }
  return "none";
}

TEST(McrouterFlags, AValueMayBeInTheSameWordOrTheNext) {
  const Flags flags = read_flags(
      std::vector<std::string>{"-p 5000", "-p5001", "--port=5002,5003", "--port", "5004", "-R", "east/mw",
                               "--listen-addresses=127.0.0.1,::1", R"(--config-str={"a": "b=c"})"});
  EXPECT_THAT(flags.ports, ElementsAre(5000, 5001, 5002, 5003, 5004));
  EXPECT_THAT(flags.hosts, ElementsAre("127.0.0.1", "::1"));
  EXPECT_EQ(flags.default_prefix(), "/east/mw/");
  EXPECT_EQ(flags.config_text, R"({"a": "b=c"})");
}

TEST(McrouterFlags, OneWithNoCounterpartIsNoted) {
  EXPECT_THAT(read_flags(std::vector<std::string>{"-L", "log", "--asynclog-disable"}).notes,
              ElementsAre(HasSubstr("--log-path is not converted"),
                          HasSubstr("--asynclog-disable is not converted")));
}

TEST(McrouterFlags, AMistakeNamesTheFlag) {
  EXPECT_THAT(flag_error({"--rout-prefix=/a/b/"}), HasSubstr("change it to \"--route-prefix\""));
  EXPECT_THAT(flag_error({"--frobnicate"}), HasSubstr("leave it out, unless"));
  EXPECT_THAT(flag_error({"-p"}), HasSubstr("-p: the value is missing"));
  EXPECT_THAT(flag_error({"--port=70000"}), HasSubstr("--port: port 70000 is out of range"));
  EXPECT_THAT(flag_error({"-R", "/east/"}), HasSubstr("write /region/cluster/"));
  EXPECT_THAT(flag_error({"--enable-flush-cmd=1"}), HasSubstr("takes no value"));
  EXPECT_THAT(flag_error({"--ssl-port=1"}), HasSubstr("add --pem-cert-path"));
  EXPECT_THAT(flag_error({"--big-value-split-threshold=1000"}),
              HasSubstr("cannot read values that mcrouter has split"));
  EXPECT_EQ(flag_error({"--big-value-split-threshold=0"}), "none");
}

}  // namespace
}  // namespace mcring::mcrouter
