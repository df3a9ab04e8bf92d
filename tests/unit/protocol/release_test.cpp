#include "protocol/release.h"

#include <gtest/gtest.h>

#include "protocol/command_line.h"
#include "protocol/request_writer.h"

namespace mcring::protocol {
namespace {

bool speaks_meta(std::string_view line) {
  const std::optional<Release> release = release_in(line);
  return release && Features(*release).has(Feature::meta);
}

// What a server with these features is sent for a client's line.
std::string sent_for(std::string_view line, Features server, TtlCap cap = {}) {
  Scratch scratch;
  const Request request = parse_command_line(line, scratch).request;
  std::string text(line_bound(request), ' ');
  Cursor out{text.data()};
  write_request(out, request, cap, server);
  return std::string(without_ending({text.data(), out.at}));
}

TEST(Release, KnowsWhichSpeakMeta) {
  for (const char* line : {"VERSION 1.6.13\r\n", "VERSION 1.6.45 (Ubuntu)\r\n", "VERSION 2.0\r\n"})
    EXPECT_TRUE(speaks_meta(line)) << line;
  for (const char* line : {"VERSION 1.6.12\r\n", "VERSION 1.6.9\r\n", "VERSION 1.5.22\r\n",
                           "VERSION UNKNOWN\r\n", "VERSION\r\n", "ERROR 1.6.18\r\n"})
    EXPECT_FALSE(speaks_meta(line)) << line;
}

TEST(Release, AKeyCalledNoreplyNeverEndsADeleteWhereThatWouldSilenceIt) {
  EXPECT_EQ(sent_for("delete noreply", Features({1, 6, 40})), "delete noreply 0");
  EXPECT_EQ(sent_for("delete noreply", Features()), "delete noreply 0");
  EXPECT_EQ(sent_for("delete noreply", Features({1, 6, 39})), "delete noreply");
  EXPECT_EQ(sent_for("delete k noreply", Features({1, 6, 45})), "delete k");
}

TEST(Release, AnMgKeepsAFlagWhereItNeedsOne) {
  EXPECT_EQ(sent_for("mg k q", Features({1, 6, 14})), "mg k I");
  EXPECT_EQ(sent_for("mg k q v", Features({1, 6, 14})), "mg k v");
  EXPECT_EQ(sent_for("mg k q", Features({1, 6, 18})), "mg k");
}

TEST(Release, LargeClientFlagsGoWhereTheyMayFit) {
  EXPECT_EQ(sent_for("set k 4294967297 0 1", Features({1, 6, 22})), "set k 4294967297 0 1");
  EXPECT_EQ(sent_for("set k 4294967297 0 1", Features({1, 6, 21})), "set k 1 0 1");
}

TEST(Release, WhateverStoresAnItemOnAStandInIsCapped) {
  const Features server({1, 6, 45});
  EXPECT_EQ(sent_for("md k x", server, {300}), "md k x T300");
  EXPECT_EQ(sent_for("md k x T5", server, {300}), "md k x T5");
  EXPECT_EQ(sent_for("md k I", server, {300}), "md k I");
  EXPECT_EQ(sent_for("set k 0 4294967296 1", server, {300}), "set k 0 300 1") << "the server would read 0";
}

}  // namespace
}  // namespace mcring::protocol
