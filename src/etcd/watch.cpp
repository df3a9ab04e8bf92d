#include "etcd/watch.h"

namespace mcring::etcd {
namespace {

constexpr Duration kTimeToBegin = 5s;

}  // namespace

// Before 3.4.36 and 3.5.18, etcd silently loses the deletions of a watch's first revision if it has been
// compacted at just that one. Beginning one revision early turns that into an error.
Watch::Watch(Scheduler& scheduler, Client& client, std::string_view prefix, Etcd::Revision revision,
             Etcd::Watcher watcher)
    : scheduler_(scheduler), client_(client), watcher_(std::move(watcher)), follower_{[this] { end(); }} {
  client_.add(follower_);
  task_.spawn(follow(watch_request(prefix, revision), revision));
}

Task<> Watch::follow(Request request, Etcd::Revision revision) {
  Client::Answer answer = co_await client_.ask(std::move(request), kTimeToBegin, &follower_);
  Reply& reply = answer.reply;
  // etcd would wait in silence until it got to that revision, and pass over all the changes before it.
  if (reply.verdict == Verdict::ok && revision_in(reply).value_or(revision) < revision)
    reply = {Verdict::refused, "it has not reached the watch's revision"};
  while (reply.verdict == Verdict::ok && !has_ended_) {
    std::optional<std::vector<Etcd::Entry>> events = events_in(reply);
    if (!events) co_return fail(answer.node, "its events cannot be read");
    // Besides the early revision, some releases send an event twice.
    std::erase_if(*events, [revision](const Etcd::Entry& event) { return event.modified <= revision; });
    if (!events->empty()) revision = events->back().modified;
    std::ranges::move(*events, std::back_inserter(undelivered_));
    if (!undelivered_.empty()) scheduler_.post(deliver_);
    reply = co_await answer.stream->receive(Connection::kNever);
  }
  fail(answer.node, reply.error);
}

void Watch::fail(std::string_view node, std::string_view why) {
  if (!has_ended_) client_.note_trouble(node, why);
  end();
}

void Watch::end() {
  if (!std::exchange(has_ended_, true)) scheduler_.post(deliver_);
}

void Watch::deliver() {
  if (has_ended_) task_.clear();
  if (undelivered_.empty()) {
    const std::function<void()> on_end = std::move(watcher_.on_end);
    on_end();
    return;
  }
  if (has_ended_) scheduler_.post(deliver_);
  const std::function<void(std::vector<Etcd::Entry>)> on_events = watcher_.on_events;
  on_events(std::exchange(undelivered_, {}));
}

}  // namespace mcring::etcd
