#include "runtime/task.h"

#include <gmock/gmock.h>

namespace mcring {
namespace {

class TaskTest : public ::testing::Test {
 protected:
  void pass(Duration time) {
    for (const Time end = scheduler_.now() + time; scheduler_.now() < end; scheduler_.run())
      scheduler_.set_time(scheduler_.now() + 1ms);
  }
  Task<> note_after(Duration time, char mark) {
    co_await Sleep(scheduler_, time);
    notes_ += mark;
  }

  Scheduler scheduler_{{.wake = [] {}}};
  std::string notes_;
  Tasks tasks_;
};

TEST_F(TaskTest, AGroupRunsItsTasksSideBySideAndWaitsForAll) {
  const auto both = [this]() -> Task<> {
    TaskGroup group(scheduler_);
    group.spawn(note_after(5ms, 'a'));
    group.spawn(note_after(3ms, 'b'));
    co_await group;
    notes_ += '.';
  };
  tasks_.spawn(both());
  pass(4ms);
  EXPECT_EQ(notes_, "b");
  pass(1ms);
  EXPECT_EQ(notes_, "ba.");
  EXPECT_TRUE(tasks_.empty());
}

TEST_F(TaskTest, ADestroyedTaskIsNeverResumed) {
  tasks_.spawn(note_after(1ms, 'a'));
  tasks_.clear();
  pass(2ms);
  EXPECT_EQ(notes_, "");
}

TEST_F(TaskTest, TicketsGiveTurnsInTheOrderThatTheyWereTaken) {
  Ticket::Queue queue;
  const auto in_turn = [&](Duration time, char mark) -> Task<> {
    Ticket ticket(scheduler_, queue);
    co_await Sleep(scheduler_, time);
    co_await ticket;
    notes_ += mark;
  };
  tasks_.spawn(in_turn(5ms, 'a'));
  tasks_.spawn(in_turn(1ms, 'b'));
  pass(5ms);
  EXPECT_EQ(notes_, "ab");
}

TEST_F(TaskTest, PollingEndsWhenTheConditionHoldsOrTheTimeIsUp) {
  bool is_met = false;
  const auto wait = [&]() -> Task<> {
    const bool met = co_await poll_until(scheduler_, 20ms, [&] { return is_met; });
    notes_ += met ? 'y' : 'n';
  };
  tasks_.spawn(wait());
  pass(30ms);
  tasks_.spawn(wait());
  is_met = true;
  pass(1ms);
  EXPECT_EQ(notes_, "ny");
}

}  // namespace
}  // namespace mcring
