#include "cluster/steps.h"

#include <gmock/gmock.h>

#include "cluster/members.h"

namespace mcring::cluster {
namespace {

using ::testing::ElementsAre;
using ::testing::IsEmpty;
using ::testing::Key;
using Next = Step::Kind;

AgreedRing ring_on(std::initializer_list<uint16_t> ports) {
  config::Pool pool;
  pool.placement.dialect = placement::find_dialect("rendezvous");
  for (const uint16_t port : ports) pool.servers.push_back({{"s", port}});
  return ring_of(pool);
}

// Three members, and servers that answer every survey and are not empty.
class ClusterSteps : public ::testing::Test {
 protected:
  ClusterSteps() {
    pool_.ring = ring_on({1, 2, 3});
    for (Vote& vote : votes_) vote.ring_id = pool_.ring.id;
  }

  void ask_for(const AgreedRing& ring, size_t members = 3) {
    for (size_t i = 0; i < members; ++i)
      std::tie(votes_[i].ring_id, votes_[i].ring) = std::pair(ring.id, ring);
  }

  void lose(const std::vector<std::string>& servers, size_t members = 3) {
    for (size_t i = 0; i < votes_.size(); ++i)
      votes_[i].unreachable = i < members ? servers : std::vector<std::string>();
  }

  Next step() {
    std::vector<const Vote*> votes;
    votes.reserve(votes_.size());
    for (const Vote& vote : votes_) votes.push_back(&vote);
    const Poll poll(pool_, votes);
    const Step chosen = choose_step(pool_, poll, timing_);
    mark_suspects(pool_, poll);
    Findings findings = odd_findings_;
    for (const auto& [address, member] : servers_to_survey(pool_, chosen))
      findings.emplace(address, Finding{true, 100 + number_});
    take_step(pool_, chosen, findings, ++number_, timing_.unix_milliseconds);
    return chosen.kind;
  }

  std::vector<Next> steps() {
    std::vector<Next> taken;
    for (Next next = step(); next != Next::none; next = step()) taken.push_back(next);
    return taken;
  }

  AgreedPool pool_;
  std::vector<Vote> votes_{3};
  Timing timing_{.window = 10s, .may_empty = true};
  Findings odd_findings_;
  uint64_t number_ = 1;
};

TEST_F(ClusterSteps, AnEditTakesMoreThanHalfOfTheFiles) {
  ask_for(ring_on({1, 2}), 1);
  EXPECT_THAT(steps(), IsEmpty());
  ask_for(ring_on({1, 2}), 2);
  EXPECT_THAT(steps(), ElementsAre(Next::watch, Next::move, Next::settle));
  timing_.unix_milliseconds += 10'000;
  EXPECT_THAT(steps(), ElementsAre(Next::close));
  timing_.long_closed = 1;
  EXPECT_EQ(step(), Next::drop);
  EXPECT_THAT(pool_.members(), ElementsAre(Key("s:1"), Key("s:2")));
}

TEST_F(ClusterSteps, AServerThatHalfCannotReachIsProbedAndStaysIn) {
  votes_.push_back(votes_[0]);
  lose({"s:2"}, 2);
  EXPECT_THAT(steps(), IsEmpty());
  EXPECT_TRUE(pool_.server("s:2").is_suspect);
  lose({});
  EXPECT_THAT(steps(), IsEmpty());
  EXPECT_THAT(pool_.servers, IsEmpty());
}

TEST_F(ClusterSteps, AReturnWaitsForTheLedgersAndAWhileForThoseThatLag) {
  lose({"s:2"}, 2);
  EXPECT_THAT(steps(), ElementsAre(Next::pause, Next::eject));
  lose({"s:2"}, 1);
  EXPECT_THAT(steps(), IsEmpty());
  timing_.overdue = {"s:2"};
  votes_[2].owes = true;
  EXPECT_THAT(steps(), ElementsAre(Next::begin_return));
  votes_[2].owes = false;
  EXPECT_THAT(steps(), ElementsAre(Next::switch_back, Next::end_return));
  EXPECT_THAT(pool_.stand_in_fences, IsEmpty());
}

TEST_F(ClusterSteps, AnEjectionWaitsForNoEditAndNoReturn) {
  ask_for(ring_on({1, 2, 3, 4}));
  ASSERT_EQ(step(), Next::watch);
  lose({"s:2"});
  EXPECT_THAT(steps(), ElementsAre(Next::pause, Next::eject, Next::move, Next::settle));
  lose({});
  votes_[0].owes = true;
  ASSERT_THAT(steps(), ElementsAre(Next::begin_return));
  lose({"s:1"});
  EXPECT_THAT(steps(), ElementsAre(Next::abort_return, Next::pause, Next::eject, Next::begin_return));
}

TEST_F(ClusterSteps, AServerThatAnswersReturnsBeforeTheNextEdit) {
  lose({"s:2"});
  steps();
  lose({});
  ask_for(ring_on({1, 2}));
  EXPECT_EQ(step(), Next::begin_return);
}

TEST_F(ClusterSteps, ALostLedgerMattersOnlyWhileTheServerIsOut) {
  take_note(pool_, {"main", "s:2", Note::Kind::lost_ledger});
  EXPECT_THAT(pool_.servers, IsEmpty());
  take_note(pool_, {"main", "s:2", Note::Kind::hold});
  ASSERT_THAT(steps(), ElementsAre(Next::pause, Next::eject));
  take_note(pool_, {"main", "s:2", Note::Kind::lost_ledger});
  EXPECT_THAT(steps(), IsEmpty());
  take_note(pool_, {"main", "s:2", Note::Kind::release});
  EXPECT_THAT(steps(), ElementsAre(Next::empty, Next::begin_return, Next::switch_back, Next::end_return));
}

TEST_F(ClusterSteps, AServerThatJoinsIsFencedUnlessEmptyAndOutUnlessItAnswers) {
  odd_findings_ = {{"s:5", {true, 1, true}}, {"s:6", {}}};
  ask_for(ring_on({1, 2, 3, 4, 5, 6}));
  ASSERT_EQ(step(), Next::watch);
  EXPECT_THAT(pool_.gains.at(0).fences, ElementsAre(Key("s:4"), Key("s:6")));
  EXPECT_THAT(pool_.in_phase(Phase::out), ElementsAre("s:6"));
}

TEST_F(ClusterSteps, ASweepLiftsTheFencesUnlessTheRingHasChangedSince) {
  ask_for(ring_on({1, 2}));
  steps();
  ASSERT_THAT(pool_.gains.at(0).fences, ElementsAre(Key("s:1"), Key("s:2")));
  votes_[0].swept = pool_.edits - 1;
  EXPECT_THAT(steps(), IsEmpty());
  votes_[0].swept = pool_.edits;
  EXPECT_THAT(steps(), ElementsAre(Next::sweep));
  EXPECT_THAT(pool_.gains, IsEmpty());
  EXPECT_FALSE(pool_.former.at(0).is_readable);
}

TEST_F(ClusterSteps, AnEditPastTheLimitClosesTheOldestWindowFirst) {
  for (uint16_t port = 4; port < 4 + kMostWindows; ++port) {
    ask_for(ring_on({1, port}));
    ASSERT_EQ(steps().size(), 3);
  }
  ask_for(ring_on({2}));
  EXPECT_THAT(steps(), ElementsAre(Next::close));
  EXPECT_EQ(std::ranges::count(pool_.former, true, &FormerRing::is_readable), kMostWindows - 1);
}

TEST_F(ClusterSteps, AnEditThatIsRefusedHoldsUpNoWindow) {
  ask_for(ring_on({1, 2}));
  steps();
  ask_for(ring_on({1}));
  timing_.may_edit = false;
  timing_.unix_milliseconds += 10'000;
  EXPECT_THAT(steps(), ElementsAre(Next::close));
}

TEST(ClusterMembers, OneWhoseLeaseHasEndedIsWaitedForOneLeaseMore) {
  const Time start = Time() + 1h;
  Members members;
  members.set_record("a", {"a", 5s, 3}, 10, start);
  members.set_lease("a", 77, start);
  EXPECT_FALSE(members.have_applied(4, start + 1h));
  members.set_lease("a", 0, start + 1h);
  EXPECT_FALSE(members.have_applied(4, start + 1h + 4999ms));
  EXPECT_TRUE(members.have_applied(4, start + 1h + 5s));
  EXPECT_THAT(members.gone(start + 1h + 5s), ElementsAre("a"));
  members.set_record("a", {}, 0, start);
  EXPECT_THAT(members.all(), IsEmpty());
}

TEST(ClusterMembers, TheRollNamesFewMembersAndFirstThoseThatDiffer) {
  View view;
  view.pools["main"].ring.id = "ring";
  Members members;
  for (int i = 100; i < 300; ++i) {
    Record record{std::to_string(i), 5s};
    record.pools["main"].ring_id = i == 250 ? "other" : "ring";
    members.set_record(record.name, record, i, {});
    members.set_lease(record.name, i, {});
  }
  const Roll roll = members.roll(view, {});
  EXPECT_EQ(roll.members, 200);
  EXPECT_EQ(roll.members_differing, 1);
  EXPECT_EQ(roll.lines.size(), Roll::kMostNamed);
  EXPECT_EQ(roll.lines[0], (Roll::Line{"250", {"main"}}));
}

}  // namespace
}  // namespace mcring::cluster
