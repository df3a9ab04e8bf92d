// The checker that the fault tests rely on must be able to fail.
#include "support/history.h"

#include <gmock/gmock.h>

#include "support/recording_client.h"

namespace mcring::testing {
namespace {

using Kind = Operation::Kind;
using Outcome = Operation::Outcome;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

const Operation kFirst{Kind::store, "k", 1, 1, 10, 20, Outcome::done};

std::vector<std::string> read_after(const Operation& second, const std::string& value) {
  return violations({kFirst, second, {Kind::read, "k", 3, 3, 50, 60, Outcome::done, value}});
}

TEST(History, RejectsAValueOlderThanAnAcknowledgedChange) {
  for (const Kind kind : {Kind::store, Kind::append, Kind::remove}) {
    EXPECT_THAT(read_after({kind, "k", 2, 2, 30, 40, Outcome::done}, "k=1;"),
                ElementsAre(HasSubstr("stale")));
  }
  EXPECT_THAT(read_after({Kind::store, "k", 2, 1, 10, 20, Outcome::done}, "k=1;"),
              ElementsAre(HasSubstr("stale")));
}

TEST(History, AllowsEitherOrderOfOverlappingOrFailedWrites) {
  EXPECT_THAT(read_after({Kind::store, "k", 2, 2, 15, 40, Outcome::done}, "k=1;"), IsEmpty());
  EXPECT_THAT(read_after({Kind::store, "k", 2, 2, 30, 55, Outcome::done}, "k=1;"), IsEmpty());
  for (const char* value : {"k=1;", "k=2;"})
    EXPECT_THAT(read_after({Kind::store, "k", 2, 2, 30, 40, Outcome::failed}, value), IsEmpty());
}

TEST(History, AllowsAFailedWriteToLandLateOnlyAcrossProxies) {
  const auto read_through = [](uint32_t proxy, Outcome first) {
    return violations({{Kind::store, "k", 1, 1, 10, 20, first},
                       {Kind::store, "k", 2, 2, 30, 40, Outcome::done},
                       {Kind::read, "k", 3, 3, 50, 60, Outcome::done, "k=1;", proxy}});
  };
  EXPECT_THAT(read_through(1, Outcome::failed), IsEmpty());
  EXPECT_THAT(read_through(0, Outcome::failed), ElementsAre(HasSubstr("stale")));
  EXPECT_THAT(read_through(1, Outcome::done), ElementsAre(HasSubstr("stale")));
}

TEST(History, AllowsACachedValueOnlyThroughAnotherProxyAndWithinItsTime) {
  const auto read_through = [](uint32_t proxy, int64_t cache_ttl) {
    return violations({kFirst,
                       {Kind::store, "k", 2, 2, 30, 40, Outcome::done},
                       {Kind::read, "k", 3, 3, 50, 60, Outcome::done, "k=1;", proxy}},
                      [cache_ttl](const std::string&) { return cache_ttl; });
  };
  EXPECT_THAT(read_through(1, 10), IsEmpty());
  EXPECT_THAT(read_through(1, 9), ElementsAre(HasSubstr("stale")));
  EXPECT_THAT(read_through(0, 10), ElementsAre(HasSubstr("stale")));
}

TEST(History, FindsALockWithTwoHolders) {
  const Operation second{Kind::store, "k", 2, 2, 30, 40, Outcome::done, "", 0, /*is_add=*/true};
  EXPECT_THAT(losses({kFirst, second}), ElementsAre(HasSubstr("lost the item")));
}

TEST(History, RejectsValuesThatCannotBe) {
  EXPECT_THAT(read_after({Kind::store, "j", 2, 2, 30, 40, Outcome::done}, "j=2;"),
              ElementsAre(HasSubstr("nobody wrote")));
  EXPECT_THAT(read_after({Kind::append, "k", 2, 2, 30, 40, Outcome::done}, "k=1;k=2;k=2;"),
              ElementsAre(HasSubstr("twice")));
  EXPECT_THAT(read_after({Kind::store, "k", 2, 2, 30, 40, Outcome::declined}, "k=2;"),
              ElementsAre(HasSubstr("declined")));
}

TEST(History, AClientRejectsSurplusAndMissingReplies) {
  RecordingClient idle(0, 1, {});
  EXPECT_THROW(idle.receive("END\r\n", 0), std::runtime_error);
  RecordingClient busy(0, 1, {});
  busy.next_pipeline(0);
  EXPECT_THROW(busy.receive("MN\r\n", 0), std::runtime_error);
}

}  // namespace
}  // namespace mcring::testing
