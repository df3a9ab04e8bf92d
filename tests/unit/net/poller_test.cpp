#include "net/poller.h"

#include <gtest/gtest.h>
#include <sys/socket.h>

#include "net/stream.h"

namespace mcring {
namespace {

class PollerTest : public ::testing::Test {
 protected:
  using Status = Stream::Status;

  PollerTest() {
    std::array<int, 2> ends{};
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data()), 0);
    stream_.open(Descriptor(ends[0]));
    peer_ = Descriptor(ends[1]);
  }

  void on_ready() { was_told_ = true; }
  bool is_told() {
    poller_.poll();
    scheduler_.run();
    return std::exchange(was_told_, false);
  }
  void peer_sends(std::string_view bytes) {
    ASSERT_EQ(send(peer_.get(), bytes.data(), bytes.size(), 0), bytes.size());
  }
  Stream::Result read_four() { return stream_.read_some({.rest = space_}); }

  Scheduler scheduler_{{.wake = [] {}}};
  Poller poller_{scheduler_};
  Job job_ = Job::calling<&PollerTest::on_ready>(this);
  Stream stream_{poller_, job_};
  Descriptor peer_;
  std::array<char, 4> space_{};
  bool was_told_ = false;
};

TEST_F(PollerTest, ASocketIsReadOnlyWhenItHasSomething) {
  EXPECT_FALSE(is_told());
  peer_sends("abcdef");
  ASSERT_TRUE(is_told());
  EXPECT_EQ(read_four().bytes, 4);
  ASSERT_TRUE(is_told());
  EXPECT_EQ(read_four().bytes, 2);
  EXPECT_FALSE(is_told());
  EXPECT_FALSE(stream_.is_readable());
}

TEST_F(PollerTest, AnEndThatCameWithTheLastBytesIsNotMissed) {
  peer_sends("ab");
  shutdown(peer_.get(), SHUT_WR);
  ASSERT_TRUE(is_told());
  EXPECT_EQ(read_four().bytes, 2);
  ASSERT_TRUE(is_told());
  EXPECT_EQ(read_four().status, Status::ended);
}

TEST_F(PollerTest, ASocketThatIsLeftUnreadDoesNotKeepTheLoopAwake) {
  peer_sends("abcdef");
  peer_ = {};
  ASSERT_TRUE(is_told());
  EXPECT_FALSE(is_told());
  EXPECT_EQ(poller_.poll(), 0);
  ASSERT_TRUE(stream_.is_readable());
  EXPECT_EQ(read_four().bytes, 4);
  EXPECT_TRUE(is_told());
}

TEST_F(PollerTest, AFullSocketIsReportedOnceWhenItHasRoom) {
  memory::Budget budget(64 * memory::kMiB);
  memory::Allocator allocator(budget);
  memory::Outbox outbox(allocator);
  outbox.append(std::string(16 * memory::kMiB, 'x'));
  ASSERT_EQ(stream_.write_some(outbox).status, Status::would_block);
  EXPECT_FALSE(is_told());
  EXPECT_FALSE(stream_.is_writable());
  for (std::array<char, 65536> bin{}; recv(peer_.get(), bin.data(), bin.size(), 0) > 0;) {
  }
  EXPECT_TRUE(is_told());
  EXPECT_FALSE(is_told());
  EXPECT_EQ(poller_.poll(), 0);
  EXPECT_TRUE(stream_.is_writable());
}

TEST_F(PollerTest, AClosedSocketIsForgottenThoughACopyOfItIsOpen) {
  const Descriptor copy(dup(stream_.descriptor()));
  stream_.close();
  peer_sends("ab");
  EXPECT_EQ(poller_.poll(), 0);
}

}  // namespace
}  // namespace mcring
