#include "mcrouter/findings.h"

namespace mcring::mcrouter {

void Findings::refuse(const Refusal& refusal) {
  if (is_new(refusal.origin, refusal.message))
    report_.error(refusal.origin.mark, refusal.origin.path, refusal.message);
}

void Findings::leave_out(const Origin& origin, const std::string& text) {
  note(origin, text);
  if (is_new(origin, text)) report_.warn(origin.mark, origin.path, text);
}

Findings::Note& Findings::note_of(const std::string& text) {
  const auto [found, added] = indexes_.emplace(text, notes_.size());
  if (added) notes_.push_back({text});
  return notes_[found->second];
}

bool Findings::is_new(const Origin& origin, const std::string& text) {
  return reported_.emplace(origin.mark.line, origin.mark.column, text).second;
}

}  // namespace mcring::mcrouter
