#include "net/event_loop.h"

#include <gtest/gtest.h>

namespace mcring {
namespace {

TEST(EventLoop, GoesOnWhileNothingWaitsInAsio) {
  Process process(1, memory::kMiB);
  EventLoop loop(process, 0);
  loop.io().poll();  // as a worker does between naps
  ASSERT_FALSE(loop.io().stopped());
  bool has_run = false;
  loop.post([&has_run] { has_run = true; });
  loop.turn();
  EXPECT_TRUE(has_run);
}

}  // namespace
}  // namespace mcring
