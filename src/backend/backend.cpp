#include "backend/backend.h"

#include <algorithm>
#include <array>

#include "backend/late_writes.h"
#include "placement/hashes.h"
#include "protocol/request_writer.h"

namespace mcring {
namespace {

using memory::kKiB;

// A merged get occupies one of the server's threads until it is done, so it is kept short. Its line also fits
// one of the server's read buffers.
constexpr size_t kMaxMergedKeys = 256;
constexpr size_t kMaxMergedLine = 12 * kKiB;
constexpr size_t kOutboxFull = 256 * kKiB;
constexpr size_t kMostBatched = 64 * kKiB;

// A server that is busy moving our own data is not late. Each byte earns it the time that 50 MB/s would take.
constexpr Duration kTimePerWork = 20ns;
constexpr uint64_t kWorkPerCall = 256;

bool is_mergeable(const Call& call) {
  return (call.request.command == Command::get || call.request.command == Command::gets) &&
         !call.request.goes_alone;
}

// The set of their commands, made with protocol::bit_of().
uint32_t commands_in(const CallQueue& calls) {
  uint32_t commands = 0;
  for (const Call* call = calls.empty() ? nullptr : &calls.front(); call != nullptr; call = call->next)
    commands |= bit_of(call->request.command);
  return commands;
}

}  // namespace

Backend::Backend(Context& context, std::shared_ptr<Server> server, Dial dial,
                 telemetry::Tally<telemetry::ServerStat>* own_tally)
    : context_(context),
      server_(std::move(server)),
      dial_(std::move(dial)),
      tally_(own_tally != nullptr ? *own_tally : server_->counters.of_thread(context.index)),
      is_in_statistics_(own_tally == nullptr),
      timeout_(server_->timeout.load()),
      outbox_(context.memory),
      matcher_(context.memory, tally_) {}

Backend::~Backend() { close(); }

void Backend::reconfigure(Duration timeout) {
  timeout_ = timeout;
  if (state_ == State::open) features_ = server_->capabilities.on_version(greeting_.reply.view());
  context_.scheduler.post(watchdog_);
}

void Backend::connect() {
  if (state_ != State::closed) return;
  state_ = State::greeting;
  greeting_ = {};
  greeting_.request.command = Command::version;
  greeting_.caller = this;
  greeting_.queued_at = context_.now();
  greeting_.credit_before = credit();
  matcher_.expect(greeting_);
  transport_ = dial_(*this);
  context_.scheduler.post_at(watchdog_, deadline(timeout_when_full()));
}

void Backend::on_connected() {
  matcher_.prepare_read(0);
  greeting_.sent_at = context_.now();
  outbox_.append(Greeting::kFirstLine);
  context_.scheduler.post_last(flush_);
}

// If this returns with the state still `greeting` and no reply expected, on_received() takes the greeting to
// have failed.
void Backend::on_answer(Call& /*greeting*/) {
  if (greeting_.failure != Failure::none) return;
  const auto [step, bytes] = greeting_.next(server_->keyring.get()->server_login);
  if (step == Greeting::Step::failed) return;
  context_.scheduler.post_last(flush_);
  if (step == Greeting::Step::send) {
    outbox_.append(bytes);
    return matcher_.expect(greeting_);
  }
  features_ = server_->on_version(greeting_.reply.view());
  // The server may have restarted while this thread had no connection to see it end.
  if (context_.is_worker()) server_->leftovers.question();
  state_ = State::open;
  tally_.add(ServerStat::connects);
}

void Backend::send(Call& call) {
  call.queued_at = context_.now();
  call.credit_before = credit();
  call.queued_bytes = static_cast<uint32_t>(sizeof(Call) + call.request.key.size() + call.value.size());
  // A probe is no traffic, or a dead server would seem to have all of an idle pool's.
  if (call.request.command != Command::version) tally_.add(ServerStat::requests);
  if (is_swamped(call.queued_bytes)) return reject(call, Failure::overloaded);
  unsent_.push(call);
  context_.scheduler.post_last(flush_);
}

void Backend::reject(Call& call, Failure why) {
  server_->repair.on_undelivered(call.request, context_.now());
  call.fail(why);
}

void Backend::flush() {
  follow_address();
  if (state_ == State::retiring && matcher_.waiting().empty() && outbox_.empty()) close();
  if (!unsent_.empty()) connect();
  const bool waits = state_ == State::open && is_batching();
  waits ? context_.scheduler.post_at(flush_, end_of_batch()) : flush_.cancel_alarm();
  const bool sending = state_ == State::open && !waits;
  const size_t unsent_before = unsent_.size();
  while (sending && !unsent_.empty() && outbox_.size() < kOutboxFull) {
    if (is_mergeable(unsent_.front())) {
      write_merged_gets();
    } else {
      write_call();
    }
  }
  if (unsent_before > unsent_.size() && is_in_statistics_)
    server_->pool().batch_sizes.observe(context_.index, unsent_before - unsent_.size());
  if (!is_idle() && !watchdog_.has_alarm())
    context_.scheduler.post_at(watchdog_, deadline(timeout_when_full()));
  publish_queues();
  if (outbox_.empty()) return;
  // A key is in the journal before its change leaves the process.
  server_->pool().commit_journal();
  std::shared_ptr(transport_)->write();  // a copy, since a failure lets go of the transport
}

bool Backend::is_batching() const {
  return !matcher_.waiting().empty() && !unsent_.empty() && unsent_.bytes() < kMostBatched &&
         context_.now() < end_of_batch() &&
         batch_policy_.should_wait(context_.calls_with_servers, context_.is_loaded,
                                   context_.now() - matcher_.waiting().front().sent_at);
}

// Sends `mn` before a read, so that the server writes out earlier replies before it can drop them: see
// ReplyMatcher::read_lack_of_memory(). Each barrier costs the server a write, so only a server that has
// dropped replies gets them.
bool Backend::write_barrier(Call& call) {
  call.has_barrier = server_->capabilities.drops_replies() &&
                     call.request.spec().syntax == protocol::Syntax::retrieval &&
                     features_.has(protocol::Feature::reply_barrier);
  if (call.has_barrier) outbox_.append("mn\r\n");
  return call.has_barrier;
}

void Backend::write_call() {
  Call& call = unsent_.pop();
  if (!can_send(call.request, features_)) return call.fail(Failure::no_meta);
  if (server_->capabilities.lacks(call.request.command, context_.now()))
    return call.fail(Failure::unsupported);
  if (std::atomic<bool>& chosen = server_->pool().clients_choose_cas;
      call.request.has_flag('E') && !chosen && features_.has(protocol::Feature::chosen_cas))
    chosen = true;
  call.awaits_barrier = write_barrier(call);
  protocol::Cursor out{outbox_.reserve(line_bound(call.request))};
  write_request(out, call.request, {call.ttl_cap, call.ttl_cap == 0 ? 0 : context_.process.unix_time()},
                features_);
  outbox_.commit(out.at);
  outbox_.append(std::move(call.value));
  call.was_sent = call.ends_command = true;
  call.is_duplicate = false;
  call.sent_at = context_.now();
  matcher_.expect(call);
  tally_.add(ServerStat::commands);
}

void Backend::write_merged_gets() {
  const Command command = unsent_.front().request.command;
  unsent_.front().awaits_barrier = write_barrier(unsent_.front());
  const size_t start = outbox_.size();
  outbox_.append(spec_of(command).verb);
  // A key that is asked for again is fetched once, if its earlier call is still in this table.
  std::array<Call*, 64> recent{};
  for (size_t keys = 0; !unsent_.empty() && unsent_.front().request.command == command &&
                        !unsent_.front().request.goes_alone && keys < kMaxMergedKeys &&
                        outbox_.size() - start < kMaxMergedLine;
       ++keys) {
    Call& call = unsent_.pop();
    const std::string_view key = call.request.key;
    Call*& same = recent[placement::xxh3_64(key) % recent.size()];
    call.was_sent = true;
    call.sent_at = context_.now();
    call.ends_command = false;
    call.is_duplicate = same != nullptr && same->request.key == key;
    if (call.is_duplicate) {
      matcher_.expect_after(*same, call);
    } else {
      protocol::Cursor out{outbox_.reserve(key.size() + 1)};
      outbox_.commit((out << ' ' << key).at);
      matcher_.expect(call);
    }
    same = &call;
  }
  matcher_.waiting().back().ends_command = true;
  outbox_.append("\r\n");
  tally_.add(ServerStat::commands);
}

void Backend::on_sent(size_t bytes) {
  outbox_.consume(bytes);
  work_ += bytes;
  tally_.add(ServerStat::bytes_sent, bytes);
  if (outbox_.empty() && (state_ == State::retiring || (state_ == State::open && !unsent_.empty()))) {
    context_.scheduler.post_last(flush_);
  }
}

void Backend::on_received(size_t bytes) {
  const CallQueue& waiting = matcher_.waiting();
  const size_t before = waiting.size();
  // An answer to `version` does not show that a server can do real work.
  const bool real_work =
      state_ != State::greeting && !waiting.empty() && waiting.front().request.command != Command::version;
  const Time now = context_.now();
  if (!waiting.empty()) {
    batch_policy_.on_round_trip(now - waiting.front().sent_at, now);
    latency_ += (now - waiting.front().sent_at - latency_) / 4;
    answered_at_ = now;
  }
  matcher_.inbox().commit(bytes);
  tally_.add(ServerStat::bytes_received, bytes);
  const ReplyMatcher::Result result = matcher_.match(now, features_);
  if (std::exchange(commands_reported_, matcher_.commands_answered()) != matcher_.commands_answered())
    server_->capabilities.on_answered(commands_reported_);
  if (state_ == State::greeting && (result != ReplyMatcher::Result::in_step || waiting.empty())) {
    const auto [failure, warning] = greeting_.refusal();
    server_->warn_once(warning);
    return on_failure(failure);
  }
  if (result == ReplyMatcher::Result::replies_dropped) server_->capabilities.on_replies_dropped();
  if (result != ReplyMatcher::Result::in_step)
    return on_failure(result == ReplyMatcher::Result::bad_reply ? Failure::bad_reply : Failure::reply_lost);

  const size_t answered = before - waiting.size();
  work_ += bytes + answered * kWorkPerCall;
  if (real_work && answered > 0) server_->health.on_reply();
  if (state_ == State::retiring || !unsent_.empty()) context_.scheduler.post_last(flush_);
  publish_queues();
  matcher_.prepare_read(bytes);
}

void Backend::on_failure(Failure why) {
  const Time now = context_.now();
  const Time began = is_idle() ? now : oldest().queued_at;
  // A server is not to blame for closing an idle connection, for closing on a command that it lacks, or for
  // an error line that put the connection out of step.
  const bool was_open = why == Failure::closed && state_ != State::greeting;
  const bool is_harmless =
      why == Failure::reply_lost ||
      (was_open &&
       (matcher_.waiting().empty() || server_->capabilities.on_closed(commands_in(matcher_.waiting()), now)));
  CallQueue sent = matcher_.reset();
  CallQueue unsent = std::exchange(unsent_, {});

  // A client may read its key as soon as it hears that its write failed, so the ledger must hear first.
  record_late_writes(context_, server_, sent, why == Failure::closed ? nullptr : &transport_);
  close();
  server_->may_have_restarted(now);
  tally_.add(why == Failure::timeout  ? ServerStat::timeouts
             : why == Failure::closed ? ServerStat::closes
                                      : ServerStat::errors);
  if (!is_harmless) server_->on_failure(why, began, now);

  // What has not been sent can go on the next connection, if there is reason to expect one.
  if (is_harmless && !unsent.empty()) {
    unsent_ = std::exchange(unsent, {});
    context_.scheduler.post_last(flush_);
  }
  while (!sent.empty()) {
    Call& call = sent.pop();
    call.awaits_barrier = false;
    call.fail(server_->capabilities.lacks(call.request.command, now) ? Failure::unsupported : why);
  }
  while (!unsent.empty()) reject(unsent.pop(), why);
}

void Backend::close() {
  if (transport_) std::exchange(transport_, {})->close();
  state_ = State::closed;
  outbox_.clear();
  matcher_.reset();
  publish_queues();
}

void Backend::housekeep() {
  follow_address();
  if (state_ != State::open || !is_idle() || context_.now() - answered_at_ < 1s) return;
  // The control thread's work is rare, so it keeps an idle connection only to an alias, where a close shows
  // that the address may lead elsewhere.
  if (!context_.is_worker() && !server_->identity.has_alias()) close();
}

void Backend::follow_address() {
  if (state_ != State::open || !transport_->is_outdated()) return;
  state_ = State::retiring;
  server_->on_address_changed();
  context_.scheduler.post_last(flush_);
}

// Only the oldest call can be the first to be late, so one alarm serves them all.
void Backend::check_deadline() {
  if (is_idle()) return;
  const Time now = context_.now();
  if (now >= deadline(timeout_)) {
    // The reply may have come while this thread was not running.
    if (transport_ && transport_->has_input()) return context_.scheduler.post_at(watchdog_, now + 1ms);
    return on_failure(Failure::timeout);
  }
  if (is_swamped(0)) {
    for (CallQueue shed = std::exchange(unsent_, {}); !shed.empty();) reject(shed.pop(), Failure::overloaded);
    publish_queues();
    if (is_idle()) return;
  }
  const Time early = deadline(timeout_when_full());
  context_.scheduler.post_at(watchdog_, now < early ? early : deadline(timeout_));
}

Duration Backend::credit() const {
  return kTimePerWork * static_cast<int64_t>(work_) + context_.scheduler.paused();
}

Time Backend::deadline(Duration patience) const {
  return oldest().queued_at + patience + (credit() - oldest().credit_before);
}

Duration Backend::timeout_when_full() const {
  return std::min(timeout_ / 2, std::clamp<Duration>(timeout_ / 10, 250ms, 2s));
}

// A server that keeps up may have any queue that the clients' flow control allows. One that is falling behind
// must not tie up the memory that requests for the other servers need.
bool Backend::is_swamped(size_t more_bytes) const {
  const size_t queued = unsent_.bytes() + matcher_.waiting().bytes() + more_bytes;
  return queued * context_.process.workers * 16 > context_.process.budget.limit() && is_late();
}

bool Backend::is_late() const { return !is_idle() && context_.now() >= deadline(timeout_when_full()); }

// An old measurement counts for less, or a server that was slow once would never be tried again.
Duration Backend::load() const {
  const Time now = context_.now();
  Duration latency = latency_ / (1 + (now - answered_at_) / 100ms);
  if (!is_idle()) latency = std::max(latency, now - oldest().queued_at);
  return (latency + 1us) * static_cast<int64_t>(1 + unsent_.size() + matcher_.waiting().size());
}

void Backend::publish_queues() {
  const CallQueue& sent = matcher_.waiting();
  const std::pair<ServerStat, uint64_t> gauges[] = {{ServerStat::in_flight, sent.size()},
                                                    {ServerStat::in_flight_bytes, sent.bytes()},
                                                    {ServerStat::unsent, unsent_.size()},
                                                    {ServerStat::unsent_bytes, unsent_.bytes()},
                                                    {ServerStat::connections, state_ >= State::open ? 1 : 0}};
  context_.calls_with_servers += sent.size() - published_[0];
  const bool is_behind = !sent.empty() && batch_policy_.is_behind(context_.now() - sent.front().sent_at);
  const size_t backlog = is_behind ? sent.size() + unsent_.size() : 0;
  context_.backlog += backlog - std::exchange(published_backlog_, backlog);
  for (size_t i = 0; i < published_.size(); ++i)
    tally_.add(gauges[i].first, gauges[i].second - std::exchange(published_[i], gauges[i].second));
}

}  // namespace mcring
