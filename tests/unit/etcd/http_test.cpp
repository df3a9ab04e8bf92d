#include "etcd/http.h"

#include <fmt/format.h>
#include <gmock/gmock.h>

namespace mcring::etcd {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

const std::string kChunkedHead = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";

std::string chunk(std::string_view bytes) { return fmt::format("{:x}\r\n{}\r\n", bytes.size(), bytes); }
std::string line_at(int revision) {
  return fmt::format(R"({{"result":{{"header":{{"revision":"{}"}}}}}})", revision) + "\n";
}

// The revision of each message of a stream, up to its error.
std::vector<std::string> read_stream(std::string_view bytes, size_t step, size_t limit = kMaxMessage) {
  HttpReader reader(true, limit);
  std::vector<std::string> seen;
  for (size_t at = 0;; at += step) {
    at < bytes.size() ? reader.feed(bytes.substr(at, step)) : reader.feed_end();
    while (const std::optional<Reply> reply = reader.next()) {
      const bool is_ok = reply->verdict == Verdict::ok;
      seen.push_back(is_ok ? std::to_string(revision_in(*reply).value()) : reply->error);
      if (!is_ok) return seen;
    }
  }
}

TEST(EtcdHttp, FindsMessagesHoweverTheBytesAreCut) {
  const std::string lines = line_at(1) + line_at(2) + line_at(3);
  const std::string bytes =
      kChunkedHead + chunk(lines.substr(0, 9)) + chunk(lines.substr(9)) + "0\r\nA: b\r\n\r\n";
  for (size_t step = 1; step <= bytes.size(); ++step)
    ASSERT_THAT(read_stream(bytes, step), ElementsAre("1", "2", "3", "the stream ended")) << step;
}

TEST(EtcdHttp, LimitsEachMessageAndNotTheStream) {
  std::string bytes = kChunkedHead;
  for (int i = 0; i < 10; ++i) bytes += chunk(line_at(1));
  for (int i = 0; i < 10; ++i) bytes += chunk(std::string(50, ' '));
  const std::vector<std::string> seen = read_stream(bytes, 20, 100);
  EXPECT_EQ(seen.size(), 11);
  EXPECT_EQ(seen.back(), "its reply is too large");
  EXPECT_THAT(read_stream("HTTP/1.1 200 OK\r\nContent-Length: 99999999999\r\n\r\n{", 99),
              ElementsAre("its reply is too large"));
  EXPECT_THAT(read_stream(kChunkedHead + std::string(100'000, '0'), 999),
              ElementsAre("its reply is too large"));
}

TEST(EtcdHttp, SaysWhatIsWrongWithAnotherKindOfServer) {
  EXPECT_THAT(read_stream("ERROR\r\nERROR\r\n\r\n", 99), ElementsAre(HasSubstr("not HTTP")));
  EXPECT_THAT(read_stream("HTTP/1.0 404 Not Found\r\n\r\nnothing\n", 99),
              ElementsAre(HasSubstr("enable-grpc-gateway")));
  EXPECT_THAT(read_stream("", 1), ElementsAre("the connection closed"));
}

}  // namespace
}  // namespace mcring::etcd
