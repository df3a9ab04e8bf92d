#include "protocol/request_writer.h"

#include <gtest/gtest.h>

#include "protocol/command_line.h"

namespace mcring::protocol {
namespace {

template <typename Write>
std::string written(std::string_view line, Write write) {
  Scratch scratch;
  Message parsed = parse_command_line(line, scratch);
  if (!parsed.keys.empty()) parsed.request.key = take_word(parsed.keys);
  std::string out(line_bound(parsed.request), '\0');
  Cursor cursor{out.data()};
  write(cursor, parsed.request);
  return std::string(without_ending({out.data(), cursor.at}));
}

std::string capped(std::string_view line) {
  return written(line, [](Cursor& out, const Request& request) {
    write_request(out, request, {300, 1'800'000'000});
  });
}

TEST(TtlCap, ShortensOnlyWhatWouldLiveLonger) {
  EXPECT_EQ(capped("set k 0 0 1"), "set k 0 300 1");
  EXPECT_EQ(capped("set k 0 301 1"), "set k 0 300 1");
  EXPECT_EQ(capped("set k 0 20 1"), "set k 0 20 1");
  EXPECT_EQ(capped("set k 0 -5 1"), "set k 0 -1 1");
  EXPECT_EQ(capped("set k 0 1800000100 1"), "set k 0 1800000100 1");
  EXPECT_EQ(capped("set k 0 1800009000 1"), "set k 0 300 1");
  EXPECT_EQ(capped("set k 0 1700000000 1"), "set k 0 1700000000 1");
}

TEST(TtlCap, ReachesEveryWayOfSettingALife) {
  EXPECT_EQ(capped("touch k 0"), "touch k 300");
  EXPECT_EQ(capped("gat 9000 k"), "gat 300 k");
  EXPECT_EQ(capped("ms k 1"), "ms k 1 T300");
  EXPECT_EQ(capped("ms k 1 T7 OT0"), "ms k 1 T7 OT0");
  EXPECT_EQ(capped("mg k t T0 N9000 R9000"), "mg k t T300 N300 R9000");
  EXPECT_EQ(capped("ma k N0"), "ma k N300");
  EXPECT_EQ(capped("md k I T0"), "md k I T300");
  EXPECT_EQ(capped("mg k v"), "mg k v");
}

TEST(MadeUpMiss, CarriesKeyAndOpaqueAsMemcachedsDoes) {
  EXPECT_EQ(written("mg zz v k O77 s", write_miss), "EN kzz O77");
  EXPECT_EQ(written("mg enp6 b O1 k", write_miss), "EN O1 kenp6 b");
  EXPECT_EQ(written("get zz", write_miss), "");
}

}  // namespace
}  // namespace mcring::protocol
