#include "coherence/cas_fence.h"

#include <gmock/gmock.h>

namespace mcring {
namespace {

constexpr Time kStart = Time() + 1h;

TEST(CasFence, OutlivesAConnectionButNotARestart) {
  CasFence fence;
  fence.approach(1, kStart);
  fence.set(100, kStart);
  for (const auto& [noted, expected] : {std::pair{150, 100}, {7, 7}}) {
    fence.recheck();
    EXPECT_EQ(fence.approach(1, kStart).step, CasFence::Step::note);
    fence.set(noted, kStart);
    EXPECT_EQ(fence.approach(1, kStart).cas, expected);
    fence.leave();
  }
  fence.recheck();
  fence.approach(2, kStart);
  fence.set(200, kStart);
  EXPECT_EQ(fence.approach(2, kStart).cas, 200) << "a later outage needs a later fence";
}

TEST(CasFence, IsNotedOnceForAnOutageAndAgainForALaterOne) {
  CasFence fence;
  EXPECT_EQ(fence.approach(5, kStart).step, CasFence::Step::note);
  EXPECT_EQ(fence.approach(5, kStart).step, CasFence::Step::wait);
  fence.set(100, kStart);
  EXPECT_EQ(fence.approach(4, kStart).cas, 100);

  EXPECT_EQ(fence.approach(6, kStart).step, CasFence::Step::wait) << "a call is still inside";
  EXPECT_EQ(fence.approach(5, kStart).step, CasFence::Step::wait) << "and no more may join it";
  fence.leave();
  EXPECT_EQ(fence.approach(6, kStart).step, CasFence::Step::note);
}

TEST(CasFence, AValueNotedBeforeARestartIsNotUsed) {
  CasFence fence;
  fence.approach(1, kStart);
  fence.invalidate();
  fence.set(100, kStart);
  EXPECT_EQ(fence.approach(1, kStart).step, CasFence::Step::note);
  fence.set(0, kStart);
  EXPECT_EQ(fence.approach(1, kStart + 99ms).step, CasFence::Step::fail);
  EXPECT_EQ(fence.approach(1, kStart + 100ms).step, CasFence::Step::note);
}

}  // namespace
}  // namespace mcring
