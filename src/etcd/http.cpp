#include "etcd/http.h"

#include <fmt/format.h>

namespace mcring::etcd {
namespace {

// for a header, a chunk's size or the trailers
constexpr uint32_t kMaxFraming = 64 * 1024;
constexpr std::string_view kTooLarge = "its reply is too large";

}  // namespace

// With `hasleader`, a node that has no leader refuses requests and ends watches, and does not let them wait.
std::string http_head(const Request& request, const placement::Address& host, std::string_view token) {
  return fmt::format(
      "POST {} HTTP/1.1\r\nHost: {}\r\nContent-Type: application/json\r\nContent-Length: {}\r\n"
      "Grpc-Metadata-Hasleader: true\r\n{}\r\n",
      request.path, host.text(), request.body.size(),
      token.empty() ? "" : fmt::format("Authorization: {}\r\n", token));
}

HttpReader::HttpReader(bool is_stream, size_t max_message)
    : is_stream_(is_stream), max_message_(max_message) {
  parser_.header_limit(kMaxFraming);
  parser_.body_limit(max_message_);
}

void HttpReader::feed(std::string_view bytes) {
  namespace http = boost::beast::http;
  unparsed_ += bytes;
  std::string_view rest = unparsed_;
  boost::system::error_code error;
  while (!error && error_.empty() && !rest.empty() && !parser_.is_done()) {
    // Beast counts the limit down, and a stream is limited only message by message.
    if (is_stream_) parser_.body_limit(max_message_);
    rest.remove_prefix(parser_.put(boost::asio::const_buffer(rest.data(), rest.size()), error));
  }
  unparsed_.erase(0, unparsed_.size() - rest.size());
  if (error == http::error::body_limit || unparsed_.size() > kMaxFraming) {
    error_ = kTooLarge;
  } else if (error && error != http::error::need_more) {
    error_ = fmt::format("its reply is not HTTP ({})", error.message());
  }
}

void HttpReader::feed_end() {
  boost::system::error_code error;
  if (error_.empty() && parser_.is_header_done() && parser_.need_eof()) parser_.put_eof(error);
  if (error_.empty() && !parser_.is_done()) error_ = "the connection closed";
}

std::optional<Reply> HttpReader::next() {
  const bool has_lines = is_stream_ && parser_.is_header_done() && parser_.get().result_int() == 200;
  if (has_lines) {
    if (std::optional<Reply> reply = next_line()) return reply;
  }
  const std::string& body = parser_.get().body();
  if (body.size() > max_message_) error_ = kTooLarge;
  if (!error_.empty()) return Reply{Verdict::broken, error_};
  if (!parser_.is_done()) return std::nullopt;
  if (has_lines && body.empty()) return Reply{Verdict::broken, "the stream ended"};
  return read_reply(parser_.get().result_int(), body);
}

std::optional<Reply> HttpReader::next_line() {
  std::string& body = parser_.get().body();
  const size_t end = body.find('\n', searched_);
  searched_ = end == std::string::npos ? body.size() : 0;
  if (end == std::string::npos) return std::nullopt;
  Reply reply = read_reply(200, std::string_view(body).substr(0, end));
  body.erase(0, end + 1);
  return reply;
}

}  // namespace mcring::etcd
