#include "backend/internal_call.h"

namespace mcring {
namespace {

bool needs_classic(const Server& server, std::string_view key) {
  return !server.capabilities.has(protocol::Feature::meta) && protocol::is_plain_key(key);
}

}  // namespace

Call storage_call(Context& context, Command command, std::string_view key, std::string_view value,
                  int64_t exptime) {
  const auto length = static_cast<uint32_t>(value.size());
  return {.request = {.command = command, .value_length = length, .exptime = exptime, .key = key},
          .value = {context.memory, fmt::format("{}\r\n", value)}};
}

void InternalCall::meta(Command command, Effect effect, std::string_view key, std::string_view flags) {
  const bool base64 = !protocol::is_plain_key(key);
  options_ = base64 ? " b" : "";
  options_ += flags;
  request = {.command = command, .effect = effect, .base64 = base64, .key = key, .options = options_};
}

bool InternalCall::store(Backend& backend, Command how, std::string_view key, const protocol::Item& item,
                         bool is_home, uint64_t if_cas) {
  Context& context = backend.context();
  const int64_t exptime = item.exptime_of_copy(context.process.unix_time());
  const Effect effect = if_cas != 0 ? Effect::modify : protocol::spec_of(how).effect;
  if (if_cas == 0 && needs_classic(backend.server(), key)) {
    request = {.command = how, .effect = effect, .client_flags = item.flags, .exptime = exptime, .key = key};
  } else {
    const Server& server = backend.server();
    const bool keeps_cas =
        is_home && server.pool().clients_choose_cas && server.capabilities.has(protocol::Feature::chosen_cas);
    meta(Command::ms, effect, key,
         fmt::format(" M{} F{} T{} c{}{}", how == Command::add ? 'E' : 'S', item.flags, exptime,
                     keeps_cas ? fmt::format(" E{}", item.cas) : "",
                     if_cas != 0 ? fmt::format(" C{}", if_cas) : ""));
  }
  request.value_length = static_cast<uint32_t>(item.block.size() - 2);
  value = memory::Buffer(context.memory, item.block.size(), memory::priority_of(item.block.size(), 0));
  if (value.capacity() > 0) value.append(item.block);
  return value.capacity() > 0;
}

void InternalCall::mark(Context& context, Command how, std::string_view key, std::chrono::seconds life) {
  meta(Command::ms, protocol::spec_of(how).effect, key,
       fmt::format(" M{} F{} T{} c", how == Command::add ? 'E' : 'S', protocol::kMarkerFlags, life.count()));
  value = {context.memory, "\r\n"};
}

// Without meta commands, the way to delete conditionally is to swap in an item that has already expired.
void InternalCall::delete_if(Backend& backend, std::string_view key, uint64_t cas) {
  if (!needs_classic(backend.server(), key))
    return meta(Command::md, Effect::modify, key, fmt::format(" C{}", cas));
  request = {.command = Command::cas, .effect = Effect::modify, .exptime = -1, .number = cas, .key = key};
  value = {backend.context().memory, "\r\n"};
}

void InternalCall::renew_cas(Backend& backend, std::string_view key) {
  if (needs_classic(backend.server(), key)) {
    request = {.command = Command::append, .effect = Effect::modify, .key = key};
  } else {
    meta(Command::ms, Effect::modify, key, " MA");
  }
  value = {backend.context().memory, "\r\n"};
}

bool InternalCall::return_win_token(const Call& read) {
  const std::optional<uint64_t> cas = protocol::cas_if_won(read.reply.view());
  if (cas) meta(Command::md, Effect::none, read.request.key, fmt::format(" I C{}", *cas));
  return cas.has_value();
}

Task<bool> probe(Backend& backend) {
  Call call{.request = {.command = Command::version}};
  co_await ask(backend, call);
  if (call.has_reply()) backend.server().on_version(call.reply.view());
  co_return call.has_reply();
}

Task<std::optional<protocol::Stats>> read_stats(Backend& backend, std::string_view section) {
  Call call{.request = {.command = Command::stats, .options = section}};
  if (!co_await ask(backend, call)) co_return std::nullopt;
  protocol::Stats stats;
  stats.add(call.reply.view());
  co_return stats;
}

Task<std::optional<uint64_t>> read_present_cas(Backend& backend) {
  Context& context = backend.context();
  // Each thread has its own key, so that none deletes the item that another is about to read.
  static const std::string prefix = internal_key("fence");
  const std::string key = fmt::format("{}:{}", prefix, context.index);
  Call store = storage_call(context, Command::set, key, "", 60);
  Call read{.request = {.command = Command::gets, .key = key}};
  Call remove{.request = {.command = Command::remove, .key = key}};
  CallGroup group(context);
  group.ask(backend, store).ask(backend, read).ask(backend, remove);
  co_await group;
  if (store.failure != Failure::none || read.failure != Failure::none) co_return std::nullopt;
  const bool is_stored = store.code == Code::stored && read.code == Code::value;
  co_return is_stored ? protocol::cas_in(read.reply.view()) : 0;
}

}  // namespace mcring
