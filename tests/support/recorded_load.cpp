#include "support/recorded_load.h"

#include <algorithm>
#include <thread>

namespace mcring::testing {
namespace {

constexpr uint32_t kClients = 6;
constexpr uint32_t kClientsPerProxy = 100'000;  // so that the histories of several loads can be joined

int64_t now() { return Clock::now().time_since_epoch().count(); }

// Empty once the connection has ended.
std::string exchange_on(Wire& wire, std::string_view bytes) {
  try {
    return wire.sends(bytes).read_some();
  } catch (const std::runtime_error&) {
    return {};
  }
}

}  // namespace

RecordedLoad::RecordedLoad(Address proxy, const RecordingClient::Habits& habits, uint64_t seed,
                           OnClose on_close, Clock::duration pause)
    : proxy_(std::move(proxy)), habits_(habits), seed_(seed), on_close_(on_close) {
  for (uint32_t number = 0; number < kClients; ++number) {
    RecordingClient::Habits own = habits;
    own.binary = number % 3 == 2;
    if (number < 2) own.keys = kHotKeys;
    add_client(own, pause);
  }
}

void RecordedLoad::add_reader(size_t keys, std::string_view more_prefix) {
  RecordingClient::Habits own = habits_;
  own.keys = keys;
  own.key_prefix += more_prefix;
  own.longest_pipeline = 64;
  own.only_reads = true;
  add_client(own, 20ms);
}

void RecordedLoad::add_client(const RecordingClient::Habits& habits, Clock::duration pause) {
  clients_.push_back(std::async(std::launch::async, &RecordedLoad::run_client, this, habits,
                                seed_ + clients_.size(), pause));
}

std::vector<Operation> RecordedLoad::run_client(const RecordingClient::Habits& habits, uint64_t seed,
                                                Clock::duration pause) {
  std::vector<Operation> history;
  for (std::mt19937_64 random(seed); !stopping_;) {
    Descriptor socket;
    wait_until("the proxy accepts", [&] { return (socket = try_connect(proxy_)).is_open() || stopping_; });
    if (!socket.is_open() && on_close_ == OnClose::reconnect) break;
    Wire wire(std::move(socket));
    RecordingClient script(habits.proxy * kClientsPerProxy + connections_++, random(), habits);
    for (bool is_open = true; is_open && (script.is_waiting() || !stopping_);) {
      const std::string bytes = exchange_on(wire, script.is_waiting() ? "" : script.next_pipeline(now()));
      is_open = !bytes.empty();
      script.receive(bytes, now());
      pipelines_ += script.is_waiting() ? 0 : 1;
      if (!script.is_waiting()) std::this_thread::sleep_for(pause);
    }
    if (script.is_waiting() && on_close_ == OnClose::fail)
      throw std::runtime_error("the proxy closed a connection, or fell silent");
    // A write that the proxy had sent as it died is over only once its server has run it.
    script.give_up((Clock::now() + 100ms).time_since_epoch().count());
    history.insert(history.end(), script.history().begin(), script.history().end());
  }
  return history;
}

void RecordedLoad::wait_for_pipelines(size_t count) const {
  wait_until("the clients have got on", [this, goal = pipelines_ + count] { return pipelines_ >= goal; });
}

std::vector<Operation> RecordedLoad::finish() {
  stopping_ = true;
  std::vector<Operation> history;
  for (auto& client : clients_) std::ranges::move(client.get(), std::back_inserter(history));
  return history;
}

}  // namespace mcring::testing
