#include "placement/slots.h"

#include <fmt/format.h>
#include <gmock/gmock.h>

#include "placement/balance.h"
#include "placement/plan.h"

namespace mcring::placement {
namespace {

std::vector<Member> numbered_servers(size_t count, uint32_t heaviest) {
  std::vector<Member> members;
  for (uint32_t i = 0; i < count; ++i)
    members.push_back({{fmt::format("mc{}", i), 11211}, 1 + i * 7919 % heaviest});
  return members;
}

Placement bounded(const std::vector<Member>& members, double max_load = 1.05) {
  return {{.dialect = find_dialect("bounded"), .max_load = max_load}, members};
}

TEST(SlotTable, NoServerHasOverMaxLoadTimesItsShare) {
  struct Fleet {
    size_t servers;
    uint32_t heaviest;
    double max_load;
  };
  for (const Fleet fleet : {Fleet{1, 1, 1.01},
                            {2, 1, 1.01},
                            {3, 1'000'000'000, 1.05},
                            {300, 5, 1.01},
                            {10'000, 1, 1.05},
                            {10'000, 100'000, 1.01}}) {
    const Balance balance =
        balance_of(bounded(numbered_servers(fleet.servers, fleet.heaviest), fleet.max_load));
    EXPECT_EQ(balance.samples, 0);
    for (const Balance::Server& server : balance.servers)
      ASSERT_LE(server.share, fleet.max_load * server.fair) << fleet.servers;
  }
}

// From 9,963 servers to 9,964, max_load times a fair share falls from over 221 slots to under.
TEST(SlotTable, AJoinOrALeaveMovesUnderTwiceAFairShare) {
  for (const size_t count : {3, 50, 9964}) {
    std::vector<Member> members = numbered_servers(count, 1);
    const Placement with = bounded(members);
    members.erase(members.begin() + 1);
    const Plan moves = plan(with, bounded(members));
    EXPECT_EQ(moves.samples, 0);
    EXPECT_GT(moves.moved_fraction * static_cast<double>(count), 0.8);
    EXPECT_LT(moves.moved_fraction * static_cast<double>(count), 2);
  }
}

TEST(SlotTable, TheOrderOfTheListDoesNotMatterWhereServersAreFull) {
  std::vector<Member> members = numbered_servers(500, 3);
  const Placement listed = bounded(members, 1.01);
  std::ranges::reverse(members);
  const Placement reversed = bounded(members, 1.01);
  EXPECT_EQ(plan(listed, reversed).moved_fraction, 0);
  EXPECT_EQ(listed.fingerprint(), reversed.fingerprint());
}

TEST(SlotTable, EqualPlacementsShareOneAndOthersDoNot) {
  const Placement first = bounded(numbered_servers(2, 1));
  EXPECT_EQ(bounded(numbered_servers(2, 1)).slots(), first.slots());
  const Placement looser = bounded(numbered_servers(2, 1), 1.5);
  EXPECT_NE(looser.slots(), first.slots());
  EXPECT_NE(looser.fingerprint(), first.fingerprint());
}

}  // namespace
}  // namespace mcring::placement
