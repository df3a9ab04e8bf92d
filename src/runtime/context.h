#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <random>

#include "memory/allocator.h"
#include "runtime/task.h"

namespace mcring {

class KeyDumper;

// What all threads share.
struct Process {
  Process(size_t worker_count, size_t max_memory) : workers(worker_count), budget(max_memory) {}

  // The control thread takes the index after the last worker's.
  size_t threads() const { return workers + 1; }

  const size_t workers;
  memory::Budget budget;
  Time started;
  std::function<int64_t()> unix_time;
  std::shared_ptr<KeyDumper> key_dumper;
  std::atomic<size_t> max_connections = 0;  // of clients
  std::atomic<uint64_t> reloads = 0;
  std::atomic<size_t> handshakes = 0;  // TLS handshakes with clients that are under way
  std::atomic<uint64_t> failed_reloads = 0;
  std::atomic<bool> last_reload_failed = false;
  std::atomic<bool> file_has_changed = false;  // The file on disk is not the one being served.
  std::atomic<bool> cannot_save_state = false;
  std::atomic<uint64_t> journal_bytes = 0;
};

// What one thread owns. Everything that is given a Context stays on that thread.
struct Context {
  Context(Process& shared, size_t thread, Scheduler::Host host)
      : process(shared),
        index(thread),
        memory(shared.budget, shared.workers),
        scheduler(std::move(host)),
        random(thread + 1) {}

  Time now() const { return scheduler.now(); }
  bool is_worker() const { return index < process.workers; }

  Process& process;
  const size_t index;
  memory::Allocator memory;
  Scheduler scheduler;
  std::minstd_rand random;
  size_t calls_with_servers = 0;  // calls that are sent and unanswered, over all the thread's backends
  size_t backlog = 0;             // calls for servers that are falling behind, as opposed to being far away
  bool is_loaded = false;         // The thread is so busy that it gives up some latency for larger batches.
  Tasks tasks;
};

}  // namespace mcring
