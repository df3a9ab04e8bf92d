#include "protocol/inbox.h"

#include <gtest/gtest.h>

#include "support/transcript.h"

namespace mcring::protocol {
namespace {

class InboxTest : public ::testing::Test {
 protected:
  void receive(std::string_view& bytes, size_t most) {
    ASSERT_TRUE(inbox_.prepare(112 * memory::kKiB));
    const size_t taken = testing::fill(inbox_.space(), bytes.substr(0, most));
    inbox_.commit(taken);
    bytes.remove_prefix(taken);
  }

  memory::Budget budget_{16 * memory::kMiB};
  memory::Allocator allocator_{budget_};
  Inbox inbox_{allocator_};
};

TEST_F(InboxTest, HoldsNoMemoryWithoutUnreadBytes) {
  std::string_view bytes = "one\r\ntw";
  receive(bytes, SIZE_MAX);
  inbox_.consume(5);
  EXPECT_TRUE(inbox_.is_large());
  inbox_.prepare(Inbox::kLeastRoom);
  EXPECT_FALSE(inbox_.is_large());
  EXPECT_EQ(inbox_.unread(), "tw");
  inbox_.consume(2);
  inbox_.prepare(112 * memory::kKiB);
  allocator_.free_spares();
  EXPECT_EQ(budget_.used(), 0);
}

TEST_F(InboxTest, ALargeBlockIsHandedOverWholeWhereverTheReadEnds) {
  std::string value;
  for (size_t i = 0; value.size() < 100'000; ++i) value += std::to_string(i);
  const std::string reply = "VA\r\n" + value + "\r\n";
  const std::string stream = "HD\r\n" + reply + "next\r\n";
  const size_t end = 4 + reply.size();
  for (const size_t first_read :
       {size_t{9}, size_t{50'000}, end - 3, end - 2, end - 1, end, end + 1, end + 6}) {
    SCOPED_TRACE(first_read);
    std::string_view bytes = stream;
    receive(bytes, first_read);
    inbox_.consume(4);
    const std::string_view line = inbox_.peek_line().value();
    inbox_.consume(line.size());
    memory::Buffer sink(allocator_, reply.size());
    inbox_.begin_block(value.size(), &sink);
    const bool is_handed_over = inbox_.hand_over(line.size());
    EXPECT_EQ(is_handed_over, first_read > 9);
    if (!is_handed_over) sink.append(line);
    while (inbox_.continue_block() != Inbox::Block::done) receive(bytes, SIZE_MAX);
    EXPECT_TRUE(sink.view() == reply);
    EXPECT_EQ(sink.view().data() == line.data(), is_handed_over);
    receive(bytes, SIZE_MAX);
    EXPECT_EQ(inbox_.unread(), "next\r\n");
    inbox_.clear();
  }
}

TEST_F(InboxTest, KeepsABufferThatIsTooSmallOrFarTooLargeForTheBlock) {
  for (const size_t length : {20'000, 200'000}) {
    const std::string stream = "VA\r\n" + std::string(20'000, 'x');
    std::string_view bytes = stream;
    receive(bytes, SIZE_MAX);
    inbox_.consume(4);
    memory::Buffer sink(allocator_, length + 6);
    inbox_.begin_block(length, &sink);
    EXPECT_FALSE(inbox_.hand_over(4)) << length;
    inbox_.clear();
  }
}

}  // namespace
}  // namespace mcring::protocol
