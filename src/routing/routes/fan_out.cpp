#include "routing/routes/fan_out.h"

#include <algorithm>
#include <set>

#include "routing/routes/items.h"
#include "routing/routes/reports.h"

namespace mcring::routing {
namespace {

using protocol::Code;

void answer_with(Call& call, Context& context, std::string_view text) {
  call.code = text.find("_ERROR ") < text.find(' ') ? Code::server_error : Code::ok;
  call.reply = memory::Buffer(context.memory, text.size(), memory::need_of(text.size(), 0));
  if (call.reply.capacity() == 0) return call.fail(Failure::no_room);
  call.reply.append(text);
  call.answer();
}

// One call for each of the first `servers` that the plan knows. That of an ejected one fails, and a repeated
// one's is left unsent.
Task<> ask_all(const Router& router, protocol::Request request, size_t servers, std::deque<Call>& calls) {
  const memory::Charge charge(router.context().process.budget, servers * sizeof(Call));
  std::set<Backend*> asked;
  Replies replies(router.context());
  for (const std::shared_ptr<Backend>& backend : router.backends().first(servers)) {
    Call& call = calls.emplace_back();
    call.request = request;
    if (backend->server().outage() != 0) {
      call.failure = Failure::ejected;
    } else if (asked.insert(backend.get()).second) {
      replies.ask(*backend, call);
    }
  }
  co_await replies;
}

Task<> gather_stats(Call& call, std::shared_ptr<const Router> router) {
  std::deque<Call> calls;
  co_await ask_all(*router, call.request, router->plan().servers.size(), calls);
  answer_with(call, router->context(), fleet_stats(*router, call.request.options, calls));
}

Task<> flush(Call& call, std::shared_ptr<const Router> router) {
  constexpr std::string_view kIncomplete = "SERVER_ERROR flush_all did not reach every server\r\n";
  Context& context = router->context();
  const FlushGate::Flush pass(router->plan().state->flush_gate);
  const auto is_clear = [&pass] { return pass.is_clear(); };
  if (!co_await until(context.loop, patience_for_key(*router), is_clear))
    co_return answer_with(call, context, kIncomplete);
  router = router->latest();
  const PoolPlan& plan = router->plan();
  std::deque<Call> calls;
  co_await ask_all(*router, call.request, plan.known.size(), calls);

  int64_t delay = std::clamp<int64_t>(call.request.exptime, 0, INT32_MAX);
  if (delay > protocol::kLongestRelative) delay -= context.process.unix_time();
  plan.state->flush_due = context.loop.now() + std::chrono::seconds(delay);
  context.process.changes.on_flush();
  std::string_view answer = calls.empty() ? kIncomplete : protocol::lines::kOk;
  for (uint32_t i = 0; i < calls.size(); ++i) {
    if (calls[i].succeeded()) continue;
    if (i >= plan.servers.size()) {
      router->server(i).on_missed_flush(context.loop.now());  // a server that has been removed may be off
    } else {
      answer = calls[i].failure == Failure::none ? calls[i].reply.view() : kIncomplete;
    }
  }
  answer_with(call, context, answer);
}

}  // namespace

void fan_out(Call& call, std::shared_ptr<const Router> router) {
  Context& context = router->context();
  if (call.request.command == protocol::Command::flush_all) {
    if (!router->settings().allow_flush) return answer_with(call, context, protocol::lines::kNoFlush);
    context.tasks.spawn(flush(call, std::move(router)));
  } else if (call.request.options == " proxy") {
    answer_with(call, context, proxy_stats(*router));
  } else if (call.request.options == " hotkeys") {
    answer_with(call, context, hot_key_stats(*router));
  } else {
    context.tasks.spawn(gather_stats(call, std::move(router)));
  }
}

}  // namespace mcring::routing
