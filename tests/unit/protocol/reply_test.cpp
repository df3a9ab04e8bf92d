#include "protocol/reply.h"

#include <gtest/gtest.h>

#include "protocol/stats.h"

namespace mcring::protocol {
namespace {

TEST(ReplyLine, ReadsHeaders) {
  const ReplyLine value = parse_reply_line("VALUE k 4294967295 12 99\r\n");
  EXPECT_EQ(value.code, Code::value);
  EXPECT_EQ(value.key, "k");
  EXPECT_EQ(value.length, 12);
  for (const char* line : {"VALUE k 0 12\r\n", "VALUE k 999999999 12\r\n",
                           "VALUE k 4294967295 0000000012\r\n", "VALUE  k  0  12\r\n"}) {
    EXPECT_EQ(parse_reply_line(line).key, "k") << line;
    EXPECT_EQ(parse_reply_line(line).length, 12) << line;
  }
  EXPECT_EQ(parse_reply_line("VA 3 t-1\r\n").length, 3);
  EXPECT_TRUE(parse_reply_line("VA 0 W\r\n").won);
  EXPECT_TRUE(parse_reply_line("HD W\r\n").won);
  EXPECT_FALSE(parse_reply_line("HD kW Z X\r\n").won);
  EXPECT_EQ(parse_reply_line("18446744073709551615\r\n").code, Code::number);
}

TEST(ReplyLine, TakesNothingMalformed) {
  for (const char* line : {"VALUE k 99999999999999999999 1\r\n", "VALUE k 0\r\n", "VALUE k 0 -1\r\n",
                           "VALUE k 0 4000000000\r\n", "VALUE k 0 1 x\r\n", "VALUE k 0 1 2 3\r\n", "VA\r\n",
                           "VALUE \r\n", "VALUE k\r\n", "VALUE k \r\n", "VALUE k 0 \r\n", "VALUE k 0 1x\r\n",
                           "VALUE k 0 1073741825\r\n", "END\n", "ENDING\r\n", "STORED x\r\n", "\r\n"}) {
    EXPECT_EQ(parse_reply_line(line).code, Code::invalid) << line;
  }
}

TEST(ReplyLine, FindsTheCasValue) {
  EXPECT_EQ(cas_in("VALUE cas=1 0 5 77\r\ncas=2\r\n"), 77);
  EXPECT_EQ(cas_in("ME cas=1 exp=-1 la=0 cas=78 fetch=no\r\n"), 78);
  EXPECT_EQ(cas_in("HD c79 W\r\n"), 79);
  EXPECT_EQ(cas_in("VALUE k 0 5\r\nhello\r\n"), 0);
}

TEST(Stats, AddsAmountsAndKeepsLevels) {
  Stats stats;
  stats.add(
      "STAT get_hits 5\r\nSTAT rusage_user 0.500000\r\nSTAT libevent 2.1 a\r\nSTAT 1:chunk_size 96\r\nSTAT "
      "items:1:age 9\r\n");
  stats.add(
      "STAT get_hits 7\r\nSTAT rusage_user 1.250000\r\nSTAT libevent 2.2\r\nSTAT 1:chunk_size 96\r\nSTAT "
      "items:1:age 4\r\n");
  EXPECT_EQ(stats.text(),
            "STAT get_hits 12\r\nSTAT rusage_user 1.750000\r\nSTAT libevent 2.1 a\r\nSTAT 1:chunk_size 96\r\n"
            "STAT items:1:age 9\r\nEND\r\n");
}

TEST(Stats, AddsOnlyTheCapacitiesAmongSettings) {
  Stats stats(true);
  for (int server = 0; server < 2; ++server) stats.add("STAT maxbytes 64\r\nSTAT item_size_max 1048576\r\n");
  EXPECT_EQ(stats.get("maxbytes"), "128");
  EXPECT_EQ(stats.get("item_size_max"), "1048576");
}

}  // namespace
}  // namespace mcring::protocol
