#include "routes/key_dump.h"

#include "backend/internal_call.h"
#include "pool/broadcast.h"
#include "pool/key_listing.h"
#include "telemetry/log.h"

namespace mcring {
namespace {

constexpr size_t kLinesInPiece = 256;
// A listing holds a file, and only a few may be under way.
constexpr Duration kTimeToTakePiece = 1min;
constexpr Duration kTimeToList = 1h;

// Whether a read of the key may be served from this server. Further replicas are left out, so that the key is
// listed once.
bool is_read_from(const PoolSnapshot& pool, const Server& server, std::string_view key) {
  if (key.starts_with(kInternalPrefix) ||
      (server.repair.has_pending() && server.repair.key_state(key) != Ledger::KeyState::clean))
    return false;
  if (!pool.has_owners()) return true;
  const Locations locations = pool.locations_of(key);
  return std::ranges::any_of(locations, [&](const Location& location) {
    return (&location == locations.data() || location.role == Location::Role::source) &&
           location.target.server && pool.known[*location.target.server].get() == &server;
  });
}

class Dumping {
 public:
  Dumping(RoutedCall& call, const protocol::Dump& dump, Context& context)
      : call_(call), dump_(dump), context_(context) {}

  // Returns what went wrong, or nothing.
  Task<std::string> list_pool(const DumpSource& source) {
    std::set<const Server*> listed;
    for (uint32_t i = 0; i < source.pool->snapshot().known.size() && dump_.most_keys > 0; ++i) {
      const Server& server = source.pool->server(i);
      if (server.is_ejected() || !listed.insert(&server).second) continue;
      const bool is_worth_it = co_await may_have_keys(source.pool->backend(i));
      if (!is_worth_it) continue;
      const std::string error = co_await list_server(source, server);
      if (!error.empty())
        co_return fmt::format("{}: cannot list its keys for a client: {}", server.title(), error);
    }
    co_return "";
  }

 private:
  // Clients ask for all 64 classes in turn, and most are empty.
  Task<bool> may_have_keys(Backend& backend) const {
    if (!dump_.is_cachedump) co_return true;
    const std::optional<protocol::Stats> items = co_await read_stats(backend, " items");
    co_return !items || !items->get(fmt::format("items:{}:number", std::countr_zero(dump_.classes))).empty();
  }

  Task<std::string> list_server(const DumpSource& source, const Server& server) {
    const auto is_wanted = [dump = dump_](std::string_view line) { return dump.includes(line); };
    const std::unique_ptr<KeyListing> listing = context_.process.key_dumper->dump(server, is_wanted);
    if (!listing) co_return "too many listings are under way";
    const auto has_ended = [&] {
      const KeyListing::Status status = listing->status();
      return status.is_complete || !status.error.empty() || call_.is_abandoned;
    };
    const bool is_in_time = co_await poll_until(context_.scheduler, kTimeToList, has_ended);
    if (!is_in_time) co_return "it takes too long";

    while (dump_.most_keys > 0 && !call_.is_abandoned && listing->status().error.empty()) {
      const std::vector<KeyListing::Entry> lines = listing->take(kLinesInPiece, SIZE_MAX);
      if (lines.empty() || !listing->status().error.empty()) break;
      const bool is_taken = co_await hand_over(piece_of(source, server, lines));
      if (!is_taken) co_return "the client does not read them";
    }
    if (call_.is_abandoned) dump_.most_keys = 0;
    co_return listing->status().error;
  }

  std::string piece_of(const DumpSource& source, const Server& server,
                       const std::vector<KeyListing::Entry>& lines) {
    std::string piece;
    for (const KeyListing::Entry& line : lines) {
      const std::string key = protocol::dumped_key(line.key);
      if (dump_.most_keys == 0 || !is_read_from(source.pool->snapshot(), server, key)) continue;
      const std::optional<std::string_view> prefix = source.prefix_of ? source.prefix_of(key) : "";
      const std::string shown = prefix ? dump_.show(line.key, *prefix) : "";
      if (!shown.empty()) --dump_.most_keys;
      piece += shown;
    }
    return piece;
  }

  // It always pauses, so that the worker's other clients get their turn.
  Task<bool> hand_over(std::string piece) {
    if (!piece.empty()) {
      call_.reply = memory::Buffer(context_.memory, std::string_view(piece));
      call_.has_piece = true;
      call_.answer();
    }
    co_await Sleep(context_.scheduler, poll_interval(0s));
    const auto is_taken = [this] { return !call_.has_piece || call_.is_abandoned; };
    const bool is_in_time = co_await poll_until(context_.scheduler, kTimeToTakePiece, is_taken);
    call_.has_piece = false;
    co_return is_in_time;
  }

  RoutedCall& call_;
  protocol::Dump dump_;  // Its `most_keys` counts down.
  Context& context_;
};

// memcached-tool reads until END, which would put other clients out of step after an error. So a metadump
// that fails ends the connection.
void fail_dump(RoutedCall& call, const protocol::Dump& dump, Context& context, std::string_view line) {
  call.ends_connection = !dump.is_cachedump;
  call.code = Code::server_error;
  call.reply = memory::Buffer(context.memory, dump.error(line));
  call.answer();
}

Task<> run_dump(RoutedCall& call, protocol::Dump dump, Context& context, std::vector<DumpSource> sources) {
  Dumping dumping(call, dump, context);
  for (const DumpSource& source : sources) {
    const std::string error = co_await dumping.list_pool(source);
    if (error.empty()) continue;
    static log::Throttle throttle;
    throttle.warning(context.now(), "{}", error);
    co_return fail_dump(call, dump, context, "SERVER_ERROR the list of keys is incomplete\r\n");
  }
  answer_with(call, context, protocol::lines::kEnd);
}

}  // namespace

void dump_keys(RoutedCall& call, const protocol::Dump& dump, const PoolView& entrance,
               std::vector<DumpSource> sources) {
  Context& context = entrance.context();
  const PoolView* forbidding = entrance.settings().allow_key_listing ? nullptr : &entrance;
  for (const DumpSource& source : sources) {
    if (forbidding == nullptr && !source.pool->settings().allow_key_listing) forbidding = source.pool.get();
  }
  if (forbidding == nullptr) return context.tasks.spawn(run_dump(call, dump, context, std::move(sources)));
  static log::Throttle throttle;
  throttle.warning(
      context.now(),
      "pool {}: a client asked for a list of its keys; to allow that, set allow_key_listing: true",
      forbidding->settings().name);
  fail_dump(call, dump, context, protocol::lines::kRefused);
}

}  // namespace mcring
