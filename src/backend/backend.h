#pragma once

#include <memory>

#include "backend/batch_policy.h"
#include "backend/greeting.h"
#include "backend/reply_matcher.h"
#include "backend/transport.h"
#include "memory/outbox.h"
#include "runtime/context.h"
#include "topology/server.h"

namespace mcring {

// One thread's connection to one server, shared by all that thread's clients. Calls reach the server in the
// order of send(), in one write for each turn of the event loop, with neighbouring gets merged into one
// command.
class Backend final : Caller, boost::noncopyable {
 public:
  // With `own_tally`, its work is counted there, and stays out of the statistics.
  Backend(Context& context, std::shared_ptr<Server> server, Dial dial,
          telemetry::Tally<telemetry::ServerStat>* own_tally = nullptr);
  // Unanswered calls are forgotten.
  ~Backend();

  Context& context() const { return context_; }
  Server& server() const { return *server_; }
  // Call after a reload, which may also have changed `server_meta`.
  void reconfigure(Duration timeout);
  void connect();
  void send(Call& call);
  bool is_idle() const { return unsent_.empty() && matcher_.waiting().empty(); }
  // Whether the oldest call has waited for much longer than a working server takes.
  bool is_late() const;
  // About how long a new call would take.
  Duration load() const;
  // Call now and then. It reconnects if the server's address has changed, and closes a connection that is
  // no longer needed.
  void housekeep();

  // A command that may meet an old copy takes several steps. This keeps those in their order of arrival.
  Ticket::Queue command_order;

  // The rest are for the Transport.
  memory::Outbox& outbox() { return outbox_; }
  protocol::ReadSpace read_space() { return matcher_.inbox().space(); }
  void on_connected();
  void on_sent(size_t bytes);
  void on_received(size_t bytes);
  // The only way in which a connection fails: answers each call once, closes, and tells the Server.
  void on_failure(Failure why);

 private:
  enum class State { closed, greeting, open, retiring };

  void on_answer(Call& greeting) override;
  memory::Buffer room_for(Call& /*greeting*/, size_t /*bytes*/) override { return {}; }

  void flush();
  bool is_batching() const;
  Time end_of_batch() const { return unsent_.front().queued_at + BatchPolicy::kLongestWait; }
  bool write_barrier(Call& call);
  void write_call();
  void write_merged_gets();
  void reject(Call& call, Failure why);
  // Moves to a new connection, once the old one has answered everything, if the server's address has changed.
  void follow_address();
  void close();

  const Call& oldest() const { return (matcher_.waiting().empty() ? unsent_ : matcher_.waiting()).front(); }
  void check_deadline();
  // The total time that calls have been granted on top of the timeout, for bytes moved and for the proxy's
  // own pauses.
  Duration credit() const;
  Time deadline(Duration patience) const;
  Duration timeout_when_full() const;
  bool is_swamped(size_t more_bytes) const;
  void publish_queues();

  Context& context_;
  const std::shared_ptr<Server> server_;
  const Dial dial_;
  telemetry::Tally<telemetry::ServerStat>& tally_;
  const bool is_in_statistics_;
  Duration timeout_;

  State state_ = State::closed;
  std::shared_ptr<Transport> transport_;
  protocol::Features features_;
  uint32_t commands_reported_ = 0;  // the commands that Capabilities has been told were answered
  Greeting greeting_;

  CallQueue unsent_;  // bounded by the clients' flow control, and by is_swamped()
  memory::Outbox outbox_;
  ReplyMatcher matcher_;
  BatchPolicy batch_policy_;
  uint64_t work_ = 0;   // bytes moved and calls answered, which deadlines allow for
  Duration latency_{};  // a moving average, as of answered_at_
  Time answered_at_;
  std::array<uint64_t, 5> published_{};  // this backend's part of the thread's gauges
  size_t published_backlog_ = 0;

  Job flush_ = Job::calling<&Backend::flush>(this);
  Job watchdog_ = Job::calling<&Backend::check_deadline>(this);
};

}  // namespace mcring
