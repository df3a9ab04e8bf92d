#include "admin/printable.h"

#include <gmock/gmock.h>

#include <boost/json/parse.hpp>

namespace mcring::admin {
namespace {

TEST(Printable, KeepsTextInAnyScript) {
  for (const char* text : {"", R"(web-1:42 "a\b" <i>)", "größe", "キャッシュ", "\U0001F600\U0010FFFF"})
    EXPECT_EQ(printable(text), text);
}

TEST(Printable, SpellsOutControlCharacters) {
  EXPECT_EQ(printable(std::string("\0\n\x1b[2J\x7f", 7)), R"(\x00\x0a\x1b[2J\x7f)");
  EXPECT_EQ(printable("\xc2\x9b"), R"(\xc2\x9b)");
}

TEST(Printable, SpellsOutWhatIsNotUtf8) {
  EXPECT_EQ(printable("\xff\x80"), R"(\xff\x80)");
  EXPECT_EQ(printable("\xe3\x82"), R"(\xe3\x82)") << "cut short";
  EXPECT_EQ(printable("\xc3z"), R"(\xc3z)");
  EXPECT_EQ(printable("\xe0\x80\xaf"), R"(\xe0\x80\xaf)") << "longer than it need be";
  EXPECT_EQ(printable("\xed\xa0\x80"), R"(\xed\xa0\x80)") << "a surrogate";
  EXPECT_EQ(printable("\xf4\x90\x80\x80"), R"(\xf4\x90\x80\x80)") << "past the last character";
}

TEST(Printable, ReachesEveryStringAndKeyOfJson) {
  EXPECT_EQ(printable_json(boost::json::parse(R"({"a\n": [1, null, {"b": "\t"}, []], "c": true})")),
            boost::json::parse(R"({"a\\x0a": [1, null, {"b": "\\x09"}, []], "c": true})"));
}

}  // namespace
}  // namespace mcring::admin
