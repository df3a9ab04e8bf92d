#include "admin/http_server.h"

#include <fmt/ranges.h>

#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>

#include "admin/endpoints.h"
#include "admin/gzip.h"
#include "net/socket.h"
#include "protocol/words.h"
#include "telemetry/log.h"

namespace mcring::admin {
namespace {

using namespace std::chrono_literals;
namespace http = boost::beast::http;

constexpr size_t kMaxConnections = 32;
constexpr uint32_t kMaxRequest = 8 * memory::kKiB;
constexpr size_t kSmallestToCompress = memory::kKiB;
constexpr Duration kTimeToAsk = 5s;
constexpr Duration kTimeToAnswer = 30s;
constexpr Duration kStuckAfter = 5s;

// What a POST on the control socket has the control thread do.
using OnDone = Proxy::OnDone;
using Order = std::function<void(Proxy&, OnDone)>;

// Empty if the target's query lacks it.
std::string parameter_of(std::string_view target, std::string_view name) {
  const std::string query = fmt::format("&{}", target.substr(target.find('?') + 1));
  const size_t at = query.find(fmt::format("&{}=", name));
  if (at == std::string::npos) return {};
  const std::string_view rest = std::string_view(query).substr(at + name.size() + 2);
  return protocol::percent_decoded(rest.substr(0, rest.find('&')));
}

Order order_for(std::string_view target) {
  using Rebalance = Proxy::Rebalance;
  constexpr std::pair<std::string_view, Rebalance> kRebalance[] = {
      {"/rebalance/start?pool=", Rebalance::start},
      {"/rebalance/dry-run?pool=", Rebalance::dry_run},
      {"/rebalance/stop?pool=", Rebalance::stop}};
  if (target == "/reload") return &Proxy::reload;
  for (const auto& [prefix, what] : kRebalance) {
    if (!target.starts_with(prefix)) continue;
    return [pool = protocol::percent_decoded(target.substr(prefix.size())), what = what](
               Proxy& proxy, const OnDone& on_done) { on_done(proxy.rebalance(pool, what)); };
  }
  for (const auto& [prefix, what] :
       {std::pair<std::string_view, Proxy::Outage>{"/eject?", Proxy::Outage::eject},
        {"/restore?", Proxy::Outage::restore}}) {
    if (!target.starts_with(prefix)) continue;
    return [pool = parameter_of(target, "pool"), server = parameter_of(target, "server"), what = what](
               Proxy& proxy, const OnDone& on_done) { proxy.plan_outage(pool, server, what, on_done); };
  }
  return nullptr;
}

}  // namespace

class HttpServer::Exchange : public std::enable_shared_from_this<Exchange> {
 public:
  Exchange(HttpServer& server, Exchanges& siblings, Access access)
      : server_(server), siblings_(siblings), access_(access), socket_(server.loop_.io()) {}

  void start(Descriptor client) {
    ErrorCode error;
    socket_.assign(Protocol(AF_UNSPEC, 0), client.get(), error);
    if (!error) client.release();
    parser_.header_limit(kMaxRequest);
    allow(kTimeToAsk);
    http::async_read(
        socket_, buffer_, parser_,
        [self = shared_from_this()](ErrorCode failure, size_t /*bytes*/) { self->on_request(failure); });
  }

  void close() {
    ErrorCode ignored;
    socket_.shutdown(Socket::shutdown_send, ignored);
    socket_.close(ignored);
    deadline_.cancel_alarm();
    siblings_.remove(shared_from_this());
  }

 private:
  void allow(Duration time) {
    deadline_.cancel_alarm();
    server_.loop_.scheduler().post_at(deadline_, std::chrono::steady_clock::now() + time);
  }

  void on_request(ErrorCode error) {
    if (!socket_.is_open()) return;
    allow(kTimeToAnswer);
    if (error == http::error::header_limit || error == http::error::buffer_overflow)
      return send({.status = 431, .body = "the request is too large\n"});
    if (error) return send({.status = 400, .body = "this takes HTTP requests without a body\n"});

    const http::verb method = parser_.get().method();
    const std::string_view target = parser_.get().target();
    if (method == http::verb::post && access_ == Access::control) {
      if (const Order order = order_for(target)) return carry_out(order);
    }
    if (method != http::verb::get && method != http::verb::head)
      return send({.status = 405, .body = "read-only: use GET\n"});
    Proxy& proxy = server_.proxy_;
    const Time now = std::chrono::steady_clock::now();
    const bool stuck = now - proxy.heartbeat() > kStuckAfter;
    const Topology topology = proxy.topology();
    send(page_for(target,
                  {proxy.process(), now, proxy.is_draining(), server_.ring_stats_.pools_of(topology),
                   proxy.cluster_status(), topology, proxy.vitals(), proxy.certificates(),
                   target.starts_with("/metrics") ? read_usage() : Usage()},
                  stuck));
  }

  // The exchange belongs to this thread, so the control thread holds it only weakly.
  void carry_out(const Order& order) {
    server_.proxy_.control_loop().post([&server = server_, weak = weak_from_this(), order] {
      order(server.proxy_, [&server, weak](const Verdict& result) {
        server.loop_.post([weak, result] {
          if (const std::shared_ptr<Exchange> self = weak.lock()) {
            self->send({.status = result.succeeded ? 200U : 422U,
                        .body = fmt::format("{}\n", fmt::join(result.lines, "\n"))});
          }
        });
      });
    });
  }

  void compress(std::string& body) {
    if (body.size() < kSmallestToCompress) return;
    response_.set(http::field::vary, "Accept-Encoding");
    if (!accepts_gzip(parser_.get()[http::field::accept_encoding])) return;
    if (std::optional<std::string> packed = gzipped(body)) {
      response_.set(http::field::content_encoding, "gzip");
      body = std::move(*packed);
    }
  }

  void send(Page page) {
    response_.result(page.status);
    response_.keep_alive(false);
    response_.set(http::field::content_type, page.type);
    response_.set(http::field::cache_control, "no-store");
    response_.set("X-Content-Type-Options", "nosniff");
    response_.set("Content-Security-Policy",
                  "default-src 'none'; connect-src 'self'; img-src data:; script-src 'unsafe-inline'; "
                  "style-src 'unsafe-inline'");
    if (page.status == 405) response_.set(http::field::allow, "GET, HEAD");
    compress(page.body);
    response_.content_length(page.body.size());
    if (parser_.get().method() != http::verb::head) response_.body() = std::move(page.body);
    http::async_write(socket_, response_,
                      [self = shared_from_this()](ErrorCode /*error*/, size_t /*bytes*/) { self->close(); });
  }

  HttpServer& server_;
  Exchanges& siblings_;
  Access access_;
  Socket socket_;
  boost::beast::flat_buffer buffer_{kMaxRequest};
  http::request_parser<http::empty_body> parser_;
  http::response<http::string_body> response_;
  Job deadline_ = Job::calling<&Exchange::close>(this);
};

HttpServer::HttpServer(Proxy& proxy) : proxy_(proxy), loop_(proxy.process(), proxy.process().workers) {}

HttpServer::~HttpServer() {
  loop_.stop();
  if (thread_.joinable()) thread_.join();
}

void HttpServer::listen(const config::Listener& listener, Access access) {
  const auto socket = std::make_shared<ListeningSocket>(listener, config::Pool());
  acceptors_.emplace_back(
      loop_, socket, [this, access, &open = exchanges_.emplace_back()](Descriptor client) {
        // The oldest makes way, so that idle connections cannot lock out a scrape.
        if (open.size() == kMaxConnections) std::shared_ptr(open.front())->close();
        open.emplace_back(std::make_shared<Exchange>(*this, open, access))->start(std::move(client));
      });
  if (access == Access::read_only) log::notice("status page on http://{}/", listener.address.text());
}

void HttpServer::start() {
  if (acceptors_.empty()) return;
  thread_ = std::thread([this] { loop_.run(); });
  pthread_setname_np(thread_.native_handle(), "admin");
}

}  // namespace mcring::admin
