#include "protocol/request_reader.h"

#include <gtest/gtest.h>

#include "support/transcript.h"
#include "support/wire.h"

namespace mcring::protocol {
namespace {

using namespace std::string_literals;
using Status = RequestReader::Status;
using testing::repeated;
using testing::transcribe;

const std::string kBad(lines::kBadFormat);
const std::string kLongKey(251, 'k');

// However the input is cut up, and with the connection still in step afterwards.
void expect(const std::string& input, const std::string& forwarded, const std::string& answers = "") {
  for (const size_t piece : {SIZE_MAX, size_t{1}, size_t{2}, size_t{3}, size_t{7}}) {
    const testing::Transcript got = transcribe(input + "delete next\r\n", piece);
    ASSERT_EQ(got.forwarded, forwarded + "delete next\r\n") << input << " in pieces of " << piece;
    ASSERT_EQ(got.answers, answers) << input << " in pieces of " << piece;
  }
}

TEST(RequestReader, WritesEachRequestAfresh) {
  expect("set  k  007 +5 003  \nabc\r\n", "set k 7 5 3\r\nabc\r\n");
  expect("cas k 4294967295 -1 0 18446744073709551615 noreply\r\n\r\n",
         "cas k 4294967295 -1 0 18446744073709551615\r\n\r\n");
  expect("set k 0 0 1 stray\r\nx\r\n", "set k 0 0 1\r\nx\r\n");
  expect("incr k 5 noreply\r\ntouch k 10\r\ndelete k 0\r\n", "incr k 5\r\ntouch k 10\r\ndelete k\r\n");
  expect("delete noreply\r\n", "delete noreply\r\n");
  expect("flush_all 0 noreply\r\nflush_all 9\r\nstats \r\nstats items x\r\n",
         "flush_all\r\nflush_all 9\r\nstats\r\nstats items\r\n");
}

TEST(RequestReader, GivesOneRequestForEachKey) {
  expect("get a  b noreply \r\n", "get a\r\nget b\r\nget noreply\r\n");
  expect("gats 60 a b\r\n", "gats 60 a\r\ngats 60 b\r\n");
}

TEST(RequestReader, RewritesMetaFlagsInTheirOrder) {
  expect("mg k t  T+030 vv q Phint Oabc\r\n", "mg k t T30 v Oabc\r\n");
  expect("ms k 2 q MA\r\nhi\r\n", "ms k 2 MA\r\nhi\r\n");
  expect("mg k " + std::string(5000, 'v') + "\r\n", "mg k v\r\n");
}

TEST(RequestReader, SpellsEachBase64KeyOneWay) {
  for (const char* spelling : {"Zm8=", "Zm9=", "Z-m8=", "Zm8=AAAA"})
    expect("mg "s + spelling + " v b\r\n", "mg Zm8= v b\r\n");
  expect("mg Zm8 b\r\n", "", "CLIENT_ERROR error decoding key\r\n");
  expect("me ICAg b\r\n", "me ICAg b\r\n");
}

TEST(RequestReader, NeverAsksAServerToEchoALineEnding) {
  expect("mg IA0K b k v\r\n", "mg IA0K b v\r\n");
  expect("me IA0K b\r\n", "", "CLIENT_ERROR me cannot show a key with a line ending in it\r\n");
}

TEST(RequestReader, LeavesRoomForTheFlagThatAStandInIsSent) {
  expect("ms k 1 c f h k l s t u v N1 R1 F1 D1 J1 O1 MS\r\nx\r\n", "",
         "CLIENT_ERROR options flags too long\r\n");
}

TEST(RequestReader, NeverRunsTheBlockOfABadLine) {
  for (const std::string& line :
       {"set " + kLongKey + " 0 0 8", "set k x 0 8"s, "set k 0 x 8"s, "cas k 0 0 8 x"s, "set k\0 0 0 8"s,
        "ms " + kLongKey + " 8", "ms k 8 O\0"s}) {
    expect(line + "\r\ndelete v\r\n", "", kBad);
  }
  expect("cas k 0 0 8\r\ndelete v\r\n", "", "ERROR\r\n");
  expect("set k 0 0 8 a b c d e\r\ndelete v\r\n", "", "ERROR\r\n");
  expect("ms k 8 Y\r\ndelete v\r\n", "", "CLIENT_ERROR invalid flag\r\n");
  expect("ms k 8" + repeated(" v", 17) + "\r\ndelete v\r\n", "", "CLIENT_ERROR options flags too long\r\n");
}

TEST(RequestReader, DoesNotWrapALength) {
  for (const char* length : {"4294967297", "2147483646", "-1", "1x"})
    expect("set k 0 0 "s + length + "\r\n", "", kBad);
}

TEST(RequestReader, ForwardsNoKeyOfABadMultiget) {
  expect("get a b " + kLongKey + " c\r\n", "", kBad);
  expect("get a b\0c\r\n"s, "", kBad);
}

TEST(RequestReader, FindsALongKeyAnywhereInAMultiget) {
  for (size_t before = 0; before < 260; ++before) {
    const std::string start = "get" + std::string(before % 2, ' ') + repeated(" k", before) + " ";
    for (const char* end : {"\r\n", " k\r\n"}) {
      EXPECT_EQ(transcribe(start + kLongKey + end, SIZE_MAX).answers, kBad) << before;
      EXPECT_EQ(transcribe(start + kLongKey.substr(1) + end, SIZE_MAX).answers, "") << before;
    }
  }
}

TEST(RequestReader, ARefusedSetDeletesTheOldValue) {
  const std::string block = " 1001\r\n" + std::string(1001, 'x') + "\r\n";
  const std::string too_large(lines::kTooLarge);
  expect("set k 0 0" + block, "delete k\r\n", too_large);
  expect("ms k" + block, "delete k\r\n", too_large);
  expect("ms IA0K 1001 b\r\n" + std::string(1001, 'x') + "\r\n", "md IA0K b\r\n", too_large);
  expect("add k 0 0" + block, "", too_large);
}

TEST(RequestReader, NoreplyHidesErrorsButNotAWrongFieldCount) {
  expect("incr k x noreply\r\nset k 0 0 1 noreply\r\nabc", "");
  expect("incr k 1 2 noreply\r\n", "", "ERROR\r\n");
}

TEST(RequestReader, RefusesWhatWouldTakeOverOrRetuneAServer) {
  for (const char* line : {"watch", "lru_crawler crawl all", "shutdown", "slabs automove 1", "lru mode flat",
                           "cache_memlimit 1", "stats detail on", "stats sizes_enable"}) {
    expect(line + "\r\n"s, "", std::string(lines::kRefused));
  }
  expect("verbosity 2\r\n", "", "OK\r\n");
}

TEST(RequestReader, TakesTheCommandsThatListKeys) {
  for (const char* line :
       {"lru_crawler metadump all\r\n", "lru_crawler metadump 1,63\r\n", "stats cachedump 63 0\r\n"})
    expect(line, line);
  for (const char* rest :
       {"", " metadump", " metadump 64", " metadump 1,,2", " metadump all more", " mgdump all"})
    expect("lru_crawler"s + rest + "\r\n", "", std::string(lines::kRefused));
  expect("stats cachedump 64 0\r\n", "", "CLIENT_ERROR Illegal slab id\r\n");
  for (const char* rest : {"", " 1", " x 0", " 1 -1"})
    expect("stats cachedump"s + rest + "\r\n", "", std::string(lines::kBadFormat));
}

TEST(RequestReader, EndsWhereMemcachedDoes) {
  EXPECT_EQ(transcribe("quit now\r\nget a\r\n").end, Status::quit);
  EXPECT_EQ(transcribe("POST / HTTP/1.1\r\nflush_all\r\n").forwarded, "");

  EXPECT_EQ(transcribe("set " + std::string(kMaxLine, 'k')).end, Status::line_too_long);
  expect("mn\r\n\x80\r\n", "", "MN\r\nERROR\r\n");
}

TEST(RequestReader, RefusesAMultigetPastItsLimitsAndCarriesOn) {
  EXPECT_EQ(transcribe("get" + repeated(" k", kMaxKeysPerRequest) + "\r\n").requests, kMaxKeysPerRequest);
  const testing::Transcript many =
      transcribe("get" + repeated(" k", kMaxKeysPerRequest + 1) + "\r\nget a\r\n");
  EXPECT_EQ(many.answers, lines::kTooManyKeys);
  EXPECT_EQ(many.forwarded, "get a\r\n");
  const testing::Transcript longer =
      transcribe("get" + repeated(" " + std::string(250, 'k'), 140'000) + "\r\nget a\r\n");
  EXPECT_EQ(longer.answers, lines::kLineTooLong);
  EXPECT_EQ(longer.forwarded, "get a\r\n");
}

TEST(CommandLine, KnowsWhatEachRequestMayDoToItsItem) {
  const auto effect = [](std::string_view line) {
    Scratch scratch;
    return parse_command_line(line, scratch).request.effect;
  };
  for (const char* line : {"get k", "mg k v u", "me k"}) EXPECT_EQ(effect(line), Effect::none) << line;
  for (const char* line : {"set k 0 0 1", "delete k", "ms k 1 T5", "ms k 1 MS", "md k"})
    EXPECT_EQ(effect(line), Effect::overwrite) << line;
  for (const char* line : {"gat 1 k", "touch k 1", "incr k 1", "add k 0 0 1", "mg k T1", "mg k N1", "mg k R1",
                           "ms k 1 C1", "ms k 1 MA", "md k I", "md k C1", "ma k"}) {
    EXPECT_EQ(effect(line), Effect::modify) << line;
  }
}

}  // namespace
}  // namespace mcring::protocol
