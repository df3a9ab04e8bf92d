#pragma once

#include <atomic>
#include <future>

#include "support/process.h"
#include "support/recording_client.h"
#include "support/wire.h"

namespace mcring::testing {

// Clients on threads of their own that record all they see of a real proxy. A third of them speak binary, and
// two keep to a few keys, which makes those hot.
class RecordedLoad {
 public:
  static constexpr size_t kHotKeys = 4;

  enum class OnClose { fail, reconnect };

  // Each client waits for `pause` after each pipeline.
  RecordedLoad(Address proxy, const RecordingClient::Habits& habits, uint64_t seed,
               OnClose on_close = OnClose::fail, Clock::duration pause = {});
  RecordedLoad(const RecordedLoad&) = delete;
  RecordedLoad& operator=(const RecordedLoad&) = delete;
  ~RecordedLoad() { stopping_ = true; }

  // Adds a client that only reads the first few keys, in long pipelines, to get them into the hot-key cache.
  // With `more_prefix` they are others: "4" turns k0 into k40.
  void add_reader(size_t keys = kHotKeys, std::string_view more_prefix = "");
  void wait_for_pipelines(size_t count) const;
  std::vector<Operation> finish();

 private:
  void add_client(const RecordingClient::Habits& habits, Clock::duration pause);
  std::vector<Operation> run_client(const RecordingClient::Habits& habits, uint64_t seed,
                                    Clock::duration pause);

  const Address proxy_;
  const RecordingClient::Habits habits_;
  const uint64_t seed_;
  const OnClose on_close_;
  std::atomic<bool> stopping_ = false;
  std::atomic<uint32_t> connections_ = 0;
  std::atomic<size_t> pipelines_ = 0;
  std::vector<std::future<std::vector<Operation>>> clients_;
};

}  // namespace mcring::testing
