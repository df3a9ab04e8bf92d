#include "crosspool/side_client.h"

#include "client/outcome.h"

namespace mcring {

// The queue takes a small part of max_memory, so that a frozen pool never leaves the real clients short.
bool SideClient::offer(const protocol::Request& request, std::string_view value) {
  constexpr size_t kMostCalls = 8192;
  constexpr size_t kPartsOfBudget = 16;
  Context& context = pool().context();
  const memory::Budget& budget = context.process.budget;
  if (pipeline_.size() >= kMostCalls || !budget.has_room(memory::Priority::prefetch) ||
      pipeline_.held() + value.size() > budget.limit() / kPartsOfBudget / context.process.workers)
    return false;
  memory::Buffer copy;
  if (!value.empty()) {
    copy = memory::Buffer(context.memory, value.size(), memory::Priority::prefetch);
    if (copy.capacity() == 0) return false;
    copy.append(value);
  }
  pipeline_.push({.request = request}, copy, 0);
  return true;
}

void SideClient::advance() {
  do {
    for (const Slot* slot = pipeline_.ready(); slot != nullptr; slot = pipeline_.ready()) {
      count_outcome(*slot, pool());
      on_end_(slot->client_key(), !slot->has_failed && slot->code != Code::server_error);
      pipeline_.pop();
    }
    pipeline_.retry_parked();
  } while (pipeline_.ready() != nullptr);
}

}  // namespace mcring
