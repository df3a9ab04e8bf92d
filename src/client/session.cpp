#include "client/session.h"

#include "client/outcome.h"
#include "protocol/frame_writer.h"
#include "protocol/login.h"
#include "protocol/request_writer.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

using memory::kKiB;
using Status = protocol::RequestReader::Status;

constexpr size_t kMostUnread = 256 * kKiB;
constexpr size_t kMostCorked = 32 * kKiB;
constexpr uint8_t kMostTries = 8;

// While memory is short: how long a reply may lie unread before it is dropped, and how long a client may go
// without reading or sending before it may be disconnected.
constexpr Duration kShedAfter = 250ms;
constexpr Duration kReaderStall = 2s;
constexpr Duration kSenderStall = 500ms;
constexpr size_t kSenderStep = 16 * kKiB;

// Puts the client's key in place of the shorter one that a VALUE or ME line has.
void restore_key(Slot& slot, memory::Outbox& outbox) {
  const std::string_view reply = slot.reply.view();
  const size_t start = reply.find(' ') + 1;
  protocol::Request whole = slot.request;
  whole.key = slot.client_key();
  protocol::Cursor out{outbox.reserve(start + line_bound(whole))};
  write_key(out << reply.substr(0, start), whole);
  outbox.commit(out.at);
  slot.reply.consume(reply.find(' ', start));
}

}  // namespace

Session::Session(std::shared_ptr<Route> route, Job& wake)
    : context_(route->pool().context()),
      wake_(wake),
      reader_(context_.memory),
      pipeline_(std::move(route), wake),
      outbox_(context_.memory),
      is_admitted_(!pool().settings().auth_file.is_set()),
      progress_at_(context_.now()) {
  pool().tally().add(PoolStat::curr_connections);
  pool().tally().add(PoolStat::total_connections);
}

Session::~Session() { pool().tally().subtract(PoolStat::curr_connections); }

void Session::set_route(std::shared_ptr<Route> route) {
  pool().tally().subtract(PoolStat::curr_connections);
  route->pool().tally().add(PoolStat::curr_connections);
  pipeline_.set_route(std::move(route));
}

void Session::on_received(size_t bytes) {
  reader_.inbox().commit(bytes);
  received_ += bytes;
  ++reads_;
  wants_bytes_ = false;
}

void Session::on_end_of_input() {
  wants_bytes_ = false;
  if (end_ == End::not_yet) end_ = End::by_client;
  reader_.clear();
}

void Session::abandon() {
  on_end_of_input();
  abandoned_ = true;
  pipeline_.abandon();
  outbox_.clear();
}

void Session::advance() {
  do {
    deliver();
    pipeline_.retry_parked();
    while (end_ == End::not_yet && !wants_bytes_ && pipeline_.accepts_more() && admit()) {
    }
  } while (pipeline_.ready() != nullptr && outbox_.size() < kMostUnread);
}

bool Session::admit() {
  const size_t max_value = std::min(pool().settings().max_value, context_.process.budget.limit() / 2);
  protocol::Scratch scratch;
  const Status status = reader_.next(scratch, {max_value, pipeline_.held(), access()});
  if (status == Status::needs_memory) {
    // The client's own requests will free some memory, and run `wake_` when they do.
    if (pipeline_.held() > 0) return false;
    // A long line holds memory while it waits for more, which other long lines may hold. So it gives up
    // sooner.
    const Duration limit = reader_.unfinished() > 2 * memory::kSmall ? kSenderStall : kMemoryTimeout;
    if (poll_timer_.wait(context_.scheduler, wake_, limit)) return false;
    reader_.give_up();
    return true;
  }
  poll_timer_.reset();
  if (status == Status::message) {
    if (reader_.message().logs_in) log_in();
    pipeline_.push(reader_.message(), reader_.value(), reads_);
    if (awaits_login() && ++tries_ == kMostTries) stop_reading(Status::bad_frame);
  } else if (status == Status::needs_bytes) {
    wants_bytes_ = true;
  } else {
    stop_reading(status);
  }
  return status == Status::message;
}

protocol::Access Session::access() const {
  if (!pool().settings().auth_file.is_set()) return protocol::Access::open;
  return is_admitted_ ? protocol::Access::granted : protocol::Access::locked;
}

void Session::log_in() {
  const std::optional<protocol::Login> login =
      protocol::read_login(reader_.value().view(), reader_.is_binary());
  const bool is_right =
      login && security::keyring_of(pool().settings())->users.admits(login->user, login->password);
  reader_.message().fixed_reply = is_right ? protocol::lines::kLoggedIn : protocol::lines::kLoginFailed;
  reader_.value() = {};
  // A wrong password locks out even a client that had logged in, so that its tries are counted.
  is_admitted_ = is_right;
  if (is_right) return;
  pool().tally().add(PoolStat::failed_logins);
  static log::Throttle throttle;
  throttle.warning(context_.now(), "pool {}: a client gave a wrong user or password", pool().settings().name);
}

void Session::stop_reading(Status why) {
  end_ = End::by_proxy;
  reader_.clear();
  pool().tally().add(why == Status::quit ? PoolStat::client_eof : PoolStat::client_errors);
  static log::Throttle throttle;
  if (why == Status::quit || !throttle.allows(context_.now())) return;
  std::string cause = why == Status::bad_frame
                          ? "that sent a malformed binary frame"
                          : fmt::format("whose command line is over {} bytes long", protocol::kMaxLine);
  if (awaits_login()) cause = "that did not log in";
  log::warning("pool {}: closed a client {}", pool().settings().name, cause);
}

void Session::deliver() {
  for (Slot* slot = pipeline_.ready(); slot != nullptr && outbox_.size() < kMostUnread;
       slot = pipeline_.ready()) {
    if (outbox_.empty()) {
      corked_batch_ = slot->batch;
      has_whole_reply_ = false;
    }
    has_whole_reply_ |= slot->last;
    count_outcome(*slot, pool());
    if (!abandoned_) reader_.is_binary() ? write_frame(*slot) : write_reply(*slot);
    if (slot->ends_connection && end_ == End::not_yet) end_ = End::by_proxy;
    pipeline_.pop();
  }
  if (Slot* slot = pipeline_.with_piece(); slot != nullptr && outbox_.size() < kMostUnread && !abandoned_) {
    outbox_.append(std::exchange(slot->reply, {}));
    slot->has_piece = false;
  }
  pipeline_.set_unread(outbox_.size());
}

void Session::write_frame(Slot& slot) {
  protocol::write_frame(
      outbox_, slot.echo, slot.client_key(),
      slot.fixed_reply.empty() ? std::move(slot.reply) : memory::Buffer(context_.memory, slot.fixed_reply));
}

void Session::write_reply(Slot& slot) {
  const protocol::CommandSpec& spec = slot.request.spec();
  if (!slot.fixed_reply.empty()) {
    if (!slot.request.noreply) outbox_.append(slot.fixed_reply);
    return;
  }
  const bool failed = slot.code >= Code::error;
  if (slot.stripped > 0) {
    if (slot.code == Code::value || slot.code == Code::me) restore_key(slot, outbox_);
    slot.strip(0);
  }
  if (spec.syntax != protocol::Syntax::retrieval) {
    if (is_hidden(slot.request, slot.code)) return;
    if (slot.request.echoes_key && !failed) {
      const std::string_view line = slot.reply.view().substr(0, slot.reply.view().find('\n') + 1);
      protocol::Cursor out{outbox_.reserve(line.size() + line_bound(slot.request))};
      add_key_echo(out, slot.request, line);
      outbox_.commit(out.at);
      slot.reply.consume(line.size());
    }
    outbox_.append(std::move(slot.reply));
    return;
  }
  // If one key of a retrieval fails, the other keys' hits still go out, and the error takes the place of END.
  if (failed) {
    retrieval_error_ = std::move(slot.reply);
  } else {
    outbox_.append(std::move(slot.reply));
  }
  if (!slot.last) return;
  if (retrieval_error_.empty()) {
    outbox_.append(protocol::lines::kEnd);
  } else {
    outbox_.append(std::move(retrieval_error_));
  }
}

bool Session::has_output() {
  if (outbox_.empty()) return false;
  if (corked_batch_ && outbox_.size() < kMostCorked && pipeline_.is_waiting_for(*corked_batch_)) {
    // Part of a multiget's reply is of no use without the rest, so it can wait longer.
    const Duration patience = has_whole_reply_ ? 1ms : 10ms;
    // The time is rounded up to a millisecond, so that one expiry of the timer serves many clients.
    context_.scheduler.post_at(uncork_,
                               std::chrono::ceil<std::chrono::milliseconds>(context_.now() + patience));
    return false;
  }
  corked_batch_.reset();
  uncork_.cancel_alarm();
  return true;
}

void Session::uncork() {
  corked_batch_.reset();
  context_.scheduler.post(wake_);
}

std::optional<Duration> Session::shed_memory(uint64_t delivered) {
  const bool not_reading = !outbox_.empty();
  const bool half_sent = wants_bytes_ && reader_.unfinished() > protocol::Inbox::kLeastRoom;
  // The more memory a request has reserved, the faster it has to arrive.
  const bool sending = received_ - received_mark_ >= std::max(kSenderStep, reader_.unfinished() / 16);
  if (std::exchange(delivered_mark_, delivered) != delivered || sending || !(not_reading || half_sent)) {
    received_mark_ = received_;
    progress_at_ = context_.now();
  }

  const Duration stalled = context_.now() - progress_at_;
  if (not_reading && stalled >= kShedAfter) pipeline_.shed_replies();
  if (stalled < (not_reading ? kReaderStall : kSenderStall)) return std::nullopt;
  return stalled;
}

}  // namespace mcring
