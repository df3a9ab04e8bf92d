#pragma once

#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

#include "etcd/messages.h"
#include "placement/spec.h"

// The HTTP around etcd's messages, without sockets.
namespace mcring::etcd {

constexpr size_t kMaxMessage = size_t{64} << 20;

// `token` is empty if there is none.
std::string http_head(const Request& request, const placement::Address& host, std::string_view token);

// Reads one response, and hands out its messages.
class HttpReader {
 public:
  explicit HttpReader(bool is_stream, size_t max_message = kMaxMessage);

  void feed(std::string_view bytes);
  void feed_end();

  // The next message, once it is whole. After a mistake or a stream's last message, it is a broken reply.
  std::optional<Reply> next();
  // Whether the connection is fit for another request.
  bool is_reusable() const { return parser_.is_done() && parser_.keep_alive() && unparsed_.empty(); }

 private:
  std::optional<Reply> next_line();

  const bool is_stream_;
  const size_t max_message_;
  boost::beast::http::response_parser<boost::beast::http::string_body> parser_;
  std::string unparsed_;
  size_t searched_ = 0;  // This much of the body has no end of a line.
  std::string error_;
};

}  // namespace mcring::etcd
