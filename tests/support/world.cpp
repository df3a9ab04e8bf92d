#include "support/world.h"

namespace mcring::testing {

using namespace std::chrono_literals;

bool World::run_until(const std::function<bool()>& is_done, Time deadline) {
  while (!is_done()) {
    if (events_.empty() || events_.begin()->first > deadline) return false;
    const auto event = events_.extract(events_.begin());
    now_ = event.key();
    event.mapped()();
  }
  return true;
}

Thread::Thread(World& world, mcring::Process& process, size_t index)
    : world_(world),
      context_(process, index,
               {.wake = [this] { at(world_.now() + world_.up_to(100us), [this] { run(); }); },
                .submit = [this](const std::function<void()>& work) { post(work); }}) {}

void Thread::post(const std::function<void()>& work, Duration longest) {
  at(world_.now() + world_.up_to(longest), [this, work, kills = kills_] {
    context();
    if (kills == kills_) work();
  });
}

void Thread::at(Time when, std::function<void()> event) {
  world_.at(when, [this, event = std::move(event)]() mutable {
    if (world_.now() < paused_until_) return at(paused_until_ + world_.up_to(1ms), std::move(event));
    event();
  });
}

void Thread::kill() {
  paused_until_ = {};
  context_.tasks.clear();
  ++kills_;
}

void Thread::run() {
  context().scheduler.run();
  const std::optional<Time> due = context_.scheduler.next_alarm();
  if (!due || (alarm_ && *alarm_ <= *due)) return;
  alarm_ = due;
  at(*due, [this, due] {
    if (alarm_ != due) return;
    alarm_.reset();
    run();
  });
}

std::string peek(const memory::Outbox& outbox, size_t most) {
  std::string bytes;
  for (const memory::Buffer& chunk : outbox.chunks()) bytes += chunk.view().substr(0, most - bytes.size());
  return bytes;
}

// Bytes keep their order, and move in pieces of any size after any short delay.
class Machine::Connection final : public Transport, public std::enable_shared_from_this<Connection> {
 public:
  Connection(Machine& machine, Thread& thread, Backend& backend)
      : machine_(machine), world_(machine.world_), thread_(thread), backend_(&backend) {}

  void connect() {
    later([this] {
      if (world_.now() < machine_.refusing_until_) return lose(Failure::refused);
      if (backend_ != nullptr) backend_->on_connected();
    });
  }
  bool has_input() override { return false; }
  void write() override {
    const std::string bytes = peek(backend_->outbox());
    up_ += bytes;
    backend_->on_sent(bytes.size());
    move_soon();
  }
  void half_close() override {
    is_orphan_ = true;
    close();
  }
  bool is_finished() const override { return dead_; }
  // What has been written still arrives: closing a socket cancels nothing.
  void close() override {
    backend_ = nullptr;
    move_soon();
  }
  bool is_outdated() const override { return false; }

  void stall(Duration duration) { stalled_until_ = std::max(stalled_until_, world_.now() + duration); }
  void cut() {
    up_.clear();
    down_.clear();
    later([this] { lose(Failure::closed); });
    cut_ = true;
  }
  void reset(const mcring::Process& proxy, bool orphans_too) {
    if (&thread_.process() != &proxy || (is_orphan_ && !orphans_too) || cut_) return;
    arrived_ += up_.substr(0, world_.pick(up_.size() + 1));
    machine_.server_.serve(arrived_);
    cut();
  }

 private:
  void later(const std::function<void()>& action, Time not_before = {}) {
    thread_.at(std::max(world_.now(), not_before) + world_.up_to(1ms),
               [this, self = shared_from_this(), action] {
                 thread_.context();
                 action();
               });
  }

  Time held_until() const {
    return std::max({stalled_until_, machine_.frozen_until_, machine_.parted_until_[&thread_.process()]});
  }

  void lose(Failure why) {
    dead_ = true;
    if (backend_ != nullptr) backend_->on_failure(why);
  }

  void move_soon() {
    if (std::exchange(moving_, true)) return;
    later(
        [this] {
          moving_ = false;
          if (!dead_ && !cut_) move();
        },
        held_until());
  }

  size_t piece(const std::string& bytes) {
    return world_.pick(4) == 0 ? world_.pick(bytes.size() + 1) : bytes.size();
  }

  void move() {
    if (world_.now() < held_until()) return move_soon();
    for (size_t due = piece(down_); due > 0;) {
      const size_t taken =
          backend_ != nullptr ? fill(backend_->read_space(), std::string_view(down_).substr(0, due)) : due;
      down_.erase(0, taken);
      due -= taken;
      if (backend_ != nullptr) backend_->on_received(taken);
    }
    const size_t arriving = piece(up_);
    arrived_ += up_.substr(0, arriving);
    up_.erase(0, arriving);
    const std::string asked = world_.is_traced() ? arrived_ : "";
    machine_.server_.set_second(world_.now().time_since_epoch() / 1s);
    const std::string answers = machine_.server_.serve(arrived_);
    if (!answers.empty())
      world_.trace("server {} from thread {}{}: {:?} -> {:?}", machine_.number_, thread_.label,
                   thread_.context().index, asked, answers);
    down_ += answers;

    if (!up_.empty() || !down_.empty()) return move_soon();
    dead_ = backend_ == nullptr;
  }

  Machine& machine_;
  World& world_;
  Thread& thread_;
  Backend* backend_;
  std::string up_;
  std::string arrived_;
  std::string down_;
  Time stalled_until_;
  bool moving_ = false;
  bool is_orphan_ = false;
  bool cut_ = false;
  bool dead_ = false;
};

namespace {

// Lists the keys when it is first asked about them.
class Listing final : public KeyListing {
 public:
  Listing(ModelServer& server, KeyFilter filter) : server_(server), filter_(std::move(filter)) {}

  Status status() const override {
    if (filter_) {
      std::ranges::copy_if(server_.keys(), std::back_inserter(keys_), std::exchange(filter_, nullptr));
    }
    return {true, keys_.size()};
  }
  std::vector<Entry> take(size_t /*most_keys*/, size_t /*most_bytes*/) override {
    std::vector<Entry> entries;
    for (; !keys_.empty() && entries.size() < 3; keys_.pop_back()) entries.push_back({keys_.back(), 100});
    return entries;
  }

 private:
  ModelServer& server_;
  mutable KeyFilter filter_;
  mutable std::vector<std::string> keys_;
};

}  // namespace

std::unique_ptr<KeyListing> Machine::list_keys(KeyFilter filter) {
  return std::make_unique<Listing>(server_, std::move(filter));
}

std::shared_ptr<Transport> Machine::dial(Thread& thread, Backend& backend) {
  const auto connection = std::make_shared<Connection>(*this, thread, backend);
  connections_.push_back(connection);
  connection->connect();
  return connection;
}

std::vector<std::shared_ptr<Machine::Connection>> Machine::open_connections() {
  std::erase_if(connections_, [](const auto& weak) { return weak.expired() || weak.lock()->is_finished(); });
  return {connections_.begin(), connections_.end()};
}

void Machine::freeze(Duration duration) { frozen_until_ = std::max(frozen_until_, world_.now() + duration); }

void Machine::crash(Duration duration) {
  refuse(duration);
  server_.restart();
}

void Machine::refuse(Duration duration) {
  refusing_until_ = std::max(refusing_until_, world_.now() + duration);
  for (const std::shared_ptr<Connection>& connection : open_connections()) connection->cut();
}

void Machine::stall_one(Duration duration) {
  if (const auto open = open_connections(); !open.empty()) open[world_.pick(open.size())]->stall(duration);
}

void Machine::part_from(const mcring::Process& proxy, Duration duration) {
  parted_until_[&proxy] = std::max(parted_until_[&proxy], world_.now() + duration);
}

void Machine::reset_connections(const mcring::Process& proxy, bool orphans_too) {
  for (const std::shared_ptr<Connection>& connection : open_connections())
    connection->reset(proxy, orphans_too);
}

void Machine::cut_one() {
  if (const auto open = open_connections(); !open.empty()) open[world_.pick(open.size())]->cut();
}

}  // namespace mcring::testing
