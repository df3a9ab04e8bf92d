#include "control/scan_lease.h"

#include "protocol/words.h"

namespace mcring {
namespace {

constexpr std::string_view kKey = "mcring:rebalance";
constexpr int64_t kLife = 10;  // seconds
constexpr Duration kKeepEvery = 2s;

// The lease key's value is one of these two, or "done" and the fingerprint of the ring that the server was
// scanned by.
constexpr std::string_view kHeld = "held";
constexpr std::string_view kWanted = "held+";

std::string_view value_in(const Call& read) {
  const std::string_view reply = read.reply.view();
  return protocol::without_ending(reply.substr(reply.find('\n') + 1));
}

}  // namespace

Call ScanLease::command(Command command, std::string_view value, uint64_t cas) const {
  Call call = storage_call(backend_->context(), command, kKey, value, kLife);
  call.request.number = cas;
  if (!call.request.spec().has_block) call.value = {};
  return call;
}

Task<ScanLease::Answer> ScanLease::ask_for(bool trusts_others) {
  Call read = command(Command::gets);
  if (!co_await ask(*backend_, read)) co_return Answer::failed;
  const std::string_view value = value_in(read);
  if (value == done_ && has_waited_ && trusts_others) co_return Answer::done;
  if (value.starts_with(kHeld)) {
    has_waited_ = true;
    Call want = command(Command::append, kWanted.substr(kHeld.size()));
    if (value == kHeld) co_await ask(*backend_, want);
    co_return Answer::busy;
  }
  Call take =
      command(is_miss(read.code) ? Command::add : Command::cas, kHeld, protocol::cas_in(read.reply.view()));
  co_await ask(*backend_, take);
  if (take.failure != Failure::none) co_return Answer::failed;
  kept_at_ = backend_->context().now();
  // If the server has no memory for the lease key, it is scanned anyway. The lease only avoids duplicate
  // work.
  co_return take.code == Code::stored || take.code == Code::server_error ? Answer::granted : Answer::busy;
}

Task<> ScanLease::keep() {
  if (backend_->context().now() < kept_at_ + kKeepEvery) co_return;
  kept_at_ = backend_->context().now();
  Call touch = command(Command::touch);
  co_await ask(*backend_, touch);
}

// The key is deleted, unless another proxy is waiting to hear that the scan is done.
Task<> ScanLease::give_back(bool has_scanned) {
  Call read = command(Command::gets);
  co_await ask(*backend_, read);
  Call end =
      command(has_scanned && value_in(read).starts_with(kWanted) ? Command::set : Command::remove, done_);
  co_await ask(*backend_, end);
}

}  // namespace mcring
