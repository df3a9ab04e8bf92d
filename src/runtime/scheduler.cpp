#include "runtime/scheduler.h"

namespace mcring {

void Scheduler::post_at(Job& job, Time due) {
  if (job.alarm_.is_linked() && job.due_ <= due) return;
  job.alarm_.unlink();
  job.due_ = due;
  alarms_.insert(job);
  wake();
}

void Scheduler::note_pause(Time now) {
  const Time due = soon_.empty() && last_.empty() ? std::max(now_, next_alarm().value_or(now)) : now_;
  if (now - due > kShortestPause) paused_ += now - due;
}

void Scheduler::run() {
  host_awake_ = true;
  while (!alarms_.empty() && alarms_.begin()->due_ <= now_) {
    Job& job = *alarms_.begin();
    job.alarm_.unlink();
    post(job);
  }
  while (!soon_.empty() || !last_.empty()) {
    Job& job = (soon_.empty() ? last_ : soon_).front();
    job.link_.unlink();
    job.function_(job.object_);  // This may destroy the job.
  }
  host_awake_ = false;
}

std::optional<Time> Scheduler::next_alarm() const {
  if (alarms_.empty()) return std::nullopt;
  return alarms_.begin()->due_;
}

}  // namespace mcring
