#include "cluster/survey.h"

#include <list>

#include "backend/internal_call.h"
#include "protocol/words.h"

namespace mcring::cluster {
namespace {

// Each address tries to `add` itself under one key, and reads the key back. Aliases read the same address.
Task<> identify(Backend& backend, std::string_view key, Finding& finding) {
  const std::optional<protocol::Stats> stats = co_await read_stats(backend);
  finding.is_empty = stats && stats->get("curr_items") == "0";
  if (!backend.server().health.is_answering()) co_return;
  Call offer = storage_call(backend.context(), Command::add, key, backend.server().address.text(), 60);
  Call read{.request = {.command = Command::get, .key = key}};
  CallGroup group(backend.context());
  group.ask(backend, offer).ask(backend, read);
  co_await group;
  if (read.succeeded()) finding.process = read.reply.view();
}

Task<> examine(Backend& backend, std::string_view alias_key, Finding& finding) {
  if (!alias_key.empty()) {
    co_await identify(backend, alias_key, finding);
    if (!backend.server().health.is_answering()) co_return;
  }
  const std::optional<uint64_t> cas = co_await read_present_cas(backend);
  finding.answers = cas.has_value();
  if (cas.value_or(0) != 0) finding.cas = cas.value_or(0);
}

}  // namespace

Task<Findings> survey(Context& context, Dial dial, Servers servers, bool is_for_edit) {
  constexpr size_t kAtOnce = 512;
  const std::string alias_key = is_for_edit ? internal_key("alias") : "";
  Findings findings;
  for (size_t first = 0; first < servers.size(); first += kAtOnce) {
    std::list<Backend> backends;
    TaskGroup examinations(context.scheduler);
    for (size_t i = first; i < std::min(first + kAtOnce, servers.size()); ++i) {
      Backend& backend = backends.emplace_back(context, servers[i], dial);
      examinations.spawn(examine(backend, alias_key, findings[servers[i]->address.text()]));
    }
    co_await examinations;
    // A later batch may have an alias, so the key is then left to expire.
    if (!is_for_edit || servers.size() > kAtOnce) continue;
    const std::vector<std::string> keys(1, alias_key);
    const auto tidy = [&keys](Backend& backend) -> Task<> { co_await delete_keys(backend, keys); };
    for (Backend& backend : backends) {
      if (findings[backend.server().address.text()].answers) examinations.spawn(tidy(backend));
    }
    co_await examinations;
  }
  co_return findings;
}

Task<bool> delete_keys(Backend& backend, const std::vector<std::string>& keys) {
  std::vector<Call> calls(keys.size());
  CallGroup group(backend.context());
  for (size_t i = 0; i < keys.size(); ++i) {
    calls[i].request = protocol::deletion_of(keys[i]);
    calls[i].request.effect = Effect::none;  // If it lands late, it can only cause a miss.
    group.ask(backend, calls[i]);
  }
  co_await group;
  co_return std::ranges::all_of(
      calls, [](const Call& call) { return call.succeeded() || is_unsupported(call.failure); });
}

}  // namespace mcring::cluster
