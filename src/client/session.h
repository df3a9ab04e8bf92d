#pragma once

#include <memory>

#include "client/pipeline.h"
#include "memory/outbox.h"
#include "protocol/request_reader.h"

namespace mcring {

// One client's side of the protocol: bytes in, bytes out. Its owner moves them to and from a socket, and
// calls advance() after each move and whenever `wake` runs. The session must not be destroyed until
// is_idle(), since backends refer to its calls.
class Session : boost::noncopyable {
 public:
  enum class End { not_yet, by_client, by_proxy };

  Session(std::shared_ptr<Route> route, Job& wake);
  ~Session();

  const std::shared_ptr<Route>& route() const { return pipeline_.route(); }
  const PoolView& pool() const { return route()->pool(); }
  void set_route(std::shared_ptr<Route> route);

  // Takes in requests as far as flow control allows, and puts the replies that are due in the outbox.
  void advance();

  bool wants_bytes() const { return wants_bytes_; }
  // If so, a read of no bytes shrinks it.
  bool waits_with_large_inbox() { return wants_bytes_ && reader_.inbox().is_large(); }
  // Follow it with on_received() or on_end_of_input().
  protocol::ReadSpace read_space() { return reader_.inbox().space(); }
  void on_received(size_t bytes);
  // Call when the client has closed its side. Requests that arrived in full are still answered.
  void on_end_of_input();

  memory::Outbox& outbox() { return outbox_; }
  // Whether to write the outbox now. A write costs more than all else that a request takes, so the outbox is
  // corked for a moment while other requests from the same read are unanswered.
  bool has_output();

  // Which side ended the session. It stays `not_yet` until nothing is left to write.
  End end() const { return is_idle() && outbox_.empty() ? end_ : End::not_yet; }
  // Call when the client cannot be written to any more.
  void abandon();
  bool is_idle() const { return pipeline_.empty(); }

  bool awaits_login() const { return access() == protocol::Access::locked; }

  // Call now and then while memory is short. `delivered` counts the bytes that have left this machine's send
  // queue. It drops the replies that a client which is not reading can fetch again. If the client has stalled
  // for long enough to be disconnected, it returns for how long.
  std::optional<Duration> shed_memory(uint64_t delivered);

 private:
  bool admit();
  protocol::Access access() const;
  void log_in();
  void deliver();
  void uncork();
  void write_reply(Slot& slot);
  void write_frame(Slot& slot);
  void stop_reading(protocol::RequestReader::Status why);

  Context& context_;
  Job& wake_;
  protocol::RequestReader reader_;
  Pipeline pipeline_;
  memory::Outbox outbox_;
  PollTimer poll_timer_;

  bool wants_bytes_ = false;
  bool abandoned_ = false;
  bool is_admitted_;   // The client has logged in, or came when the pool asked for no login.
  uint8_t tries_ = 0;  // commands sent while not admitted
  End end_ = End::not_yet;
  memory::Buffer retrieval_error_;  // takes the place of END

  uint32_t reads_ = 0;
  std::optional<uint32_t> corked_batch_;  // the batch whose remaining replies the outbox is waiting for
  bool has_whole_reply_ = false;
  Job uncork_ = Job::calling<&Session::uncork>(this);

  uint64_t received_ = 0;
  uint64_t received_mark_ = 0;  // This and the next are the counts as they were at progress_at_.
  uint64_t delivered_mark_ = 0;
  Time progress_at_;
};

}  // namespace mcring
