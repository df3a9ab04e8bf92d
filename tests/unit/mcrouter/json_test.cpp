#include "mcrouter/json.h"

#include <fmt/format.h>
#include <gmock/gmock.h>

#include "config/load.h"
#include "mcrouter/findings.h"

namespace mcring::mcrouter {
namespace {

using ::testing::HasSubstr;
using ::testing::StartsWith;

std::string json_error(const std::string& text) {
  try {
    parse_json(text);
  } catch (const Refusal& refusal) {
    return fmt::format("{}:{}: {}", refusal.origin.mark.line, refusal.origin.mark.column, refusal.message);
  }
  return "none";
}

TEST(McrouterJson, TakesCommentsAndTrailingCommasAndKnowsWhereEachValueIs) {
  const config::Node root = parse_json(
      "\xEF\xBB\xBF// one\r\n{ /* two\n */ \"a\": [1e-2, true/**/, null,],\n \"b//\": \"/*\",} // end");
  ASSERT_EQ(root.entries.size(), 2);
  const config::Node& list = *root.find("a");
  ASSERT_EQ(list.items.size(), 3);
  EXPECT_EQ(list.items[0].text, "1e-2");
  EXPECT_EQ(list.items[1].mark.line, 3);
  EXPECT_EQ(list.items[1].mark.column, 17);
  EXPECT_EQ(list.items[2].kind, config::Node::Kind::null);
  EXPECT_EQ(root.find("b//")->text, "/*");
}

TEST(McrouterJson, EscapesBecomeUtf8) {
  EXPECT_EQ(parse_json(R"("\"\\\/\t\u0041\u00e9\u20ac\ud83d\ude00é")").text, "\"\\/\tAé€😀é");
}

TEST(McrouterJson, AMistakeHasAPlaceAndACause) {
  EXPECT_THAT(json_error("{\n \"a\": 1\n \"b\": 2}"), StartsWith("3:2: a comma or } should be here"));
  EXPECT_THAT(json_error("{a: 1}"), StartsWith("1:2: a name in double quotes"));
  EXPECT_THAT(json_error("[1,,]"), StartsWith("1:4: a value should be here"));
  EXPECT_THAT(json_error("[nan]"), StartsWith("1:2: a value should be here"));
  EXPECT_THAT(json_error("{\"a\": [1"), HasSubstr("the file ends where a comma or ] should be"));
  EXPECT_THAT(json_error("[\"a\n\"]"), StartsWith("1:2: this string does not end on its line"));
  EXPECT_THAT(json_error("{} /* "), StartsWith("1:4: this comment never ends"));
  EXPECT_THAT(json_error("{} {}"), HasSubstr("more after the closing brace"));
  EXPECT_THAT(json_error(R"("\u12")"), HasSubstr("an escape such as"));
  EXPECT_THAT(json_error(R"("\udc00")"), HasSubstr("not UTF-8"));
}

TEST(McrouterJson, DepthCountAndSizeAreLimited) {
  EXPECT_EQ(json_error(std::string(kMaxJsonDepth, '[') + std::string(kMaxJsonDepth, ']')), "none");
  EXPECT_THAT(json_error(std::string(1'000'000, '[')), StartsWith("1:65: this is nested over 64 deep"));
  std::string many = "[";
  for (size_t i = 0; i < config::kMaxNodes; ++i) many += "0,";
  EXPECT_THAT(json_error(many + "]"), HasSubstr("over 200000 values"));
  EXPECT_THAT(json_error(std::string(config::kMaxFileSize, ' ') + "{}"), HasSubstr("larger than 2MiB"));
}

}  // namespace
}  // namespace mcring::mcrouter
