#include "coherence/flush_gate.h"

#include <gmock/gmock.h>

namespace mcring {
namespace {

TEST(FlushGate, AFlushWaitsOnlyForWorkThatBeganBeforeIt) {
  FlushGate gate;
  auto early = std::make_unique<FlushGate::Work>(gate);
  const FlushGate::Flush flush(gate);
  const FlushGate::Work late(gate);
  EXPECT_TRUE(early->is_clear() && !late.is_clear() && !flush.is_clear());
  early.reset();
  EXPECT_TRUE(flush.is_clear());
}

}  // namespace
}  // namespace mcring
