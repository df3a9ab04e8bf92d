#pragma once

#include "client/pipeline.h"

namespace mcring {

// One worker's client of a pool that gets mirrored requests or deletes from another. Nobody waits for its
// calls. It has a Pipeline like any client, so they keep their order and follow reloads.
class SideClient : boost::noncopyable {
 public:
  // Runs for each call that has ended, and says whether the pool carried it out.
  using OnEnd = std::function<void(std::string_view key, bool has_succeeded)>;

  SideClient(std::shared_ptr<Route> route, OnEnd on_end)
      : pipeline_(std::move(route), wake_), on_end_(std::move(on_end)) {
    pipeline_.discard_replies();
  }

  const PoolView& pool() const { return pipeline_.route()->pool(); }
  void set_route(std::shared_ptr<Route> route) { pipeline_.set_route(std::move(route)); }
  // A call is waiting for an earlier one or for its route, and any later one would wait behind it.
  bool is_held_up() const { return pipeline_.has_parked(); }
  bool is_idle() const { return pipeline_.empty(); }

  // Copies the request and its value. False if the queue is full, or memory is short.
  bool offer(const protocol::Request& request, std::string_view value = {});

 private:
  void advance();

  Job wake_ = Job::calling<&SideClient::advance>(this);
  Pipeline pipeline_;
  const OnEnd on_end_;
};

}  // namespace mcring
