#pragma once

#include "client/session.h"
#include "support/recording_client.h"
#include "support/world.h"

namespace mcring::testing {

using namespace std::chrono_literals;

// A RecordingClient on a session of its own, which it feeds in pieces of any size.
class Client {
 public:
  Client(World& world, Thread& thread, std::shared_ptr<Route> route, RecordingClient script, Time until)
      : world_(world),
        thread_(thread),
        script_(std::move(script)),
        session_(std::move(route), wake_),
        until_(until) {
    think();
  }

  Session& session() { return session_; }
  bool is_finished() const { return finished_ && session_.is_idle(); }
  // Ends the connection.
  const std::vector<Operation>& take_history() {
    script_.give_up(now());
    return script_.history();
  }

 private:
  int64_t now() const { return world_.now().time_since_epoch().count(); }

  void later(Duration longest, const std::function<void()>& work) { thread_.post(work, longest); }

  void think() {
    finished_ = world_.now() >= until_;
    if (finished_) return;
    later(world_.pick(2) == 0 ? 2ms : 60ms, [this] {
      unsent_ = script_.next_pipeline(now());
      advance();
    });
  }

  void advance() {
    thread_.context();
    for (session_.advance(); session_.wants_bytes() && !unsent_.empty(); session_.advance()) {
      const size_t taken = fill(session_.read_space(),
                                std::string_view(unsent_).substr(0, 1 + world_.pick(2 * unsent_.size())));
      unsent_.erase(0, taken);
      session_.on_received(taken);
    }
    if (!session_.has_output() || std::exchange(reading_, true)) return;
    later(200us, [this] {
      reading_ = false;
      const std::string bytes = peek(session_.outbox());
      session_.outbox().consume(bytes.size());
      script_.receive(bytes, now());
      if (!script_.is_waiting()) think();
      advance();
    });
  }

  World& world_;
  Thread& thread_;
  RecordingClient script_;
  Job wake_ = Job::calling<&Client::advance>(this);
  Session session_;
  Time until_;
  std::string unsent_;
  bool reading_ = false;
  bool finished_ = false;
};

}  // namespace mcring::testing
