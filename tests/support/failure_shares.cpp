#include "support/failure_shares.h"

#include <fmt/format.h>

#include <algorithm>

namespace mcring::testing {
namespace {

constexpr std::string_view kShareColumns = "{:<32} {:>5} {:>7} {:>35} {:>35} {:>35}\n";

Clock::time_point start_of(const Operation& op) { return Clock::time_point(Clock::duration(op.start)); }

}  // namespace

void FailureShares::Share::add(bool has_failed, double time) {
  failed += has_failed ? 1 : 0;
  failed_time += has_failed ? time : 0;
  ++total;
  total_time += time;
}

std::string FailureShares::Share::text() const {
  if (total == 0) return "-";
  return fmt::format("{}/{} {:6.2f}% ({:5.2f}%)", failed, total,
                     100.0 * static_cast<double>(failed) / static_cast<double>(total),
                     100 * failed_time / total_time);
}

void FailureShares::Row::add(const Episode& episode, const Operation& op, double time) {
  Share& of_others = start_of(op) < episode.ended ? during : recovering;
  Share& share = std::ranges::count(episode.victims, op.proxy) > 0 ? of_victims : of_others;
  share.add(op.outcome == Operation::Outcome::failed, time);
}

std::string FailureShares::Row::text(const std::string& kind) const {
  return fmt::format(kShareColumns, kind, episodes,
                     fmt::format("{:.1f}", std::chrono::duration<double>(length).count()), during.text(),
                     recovering.text(), of_victims.text());
}

void FailureShares::add(const std::vector<Operation>& history, const std::vector<Episode>& episodes) {
  for (const Episode& episode : episodes) {
    ++kinds_[episode.kind].episodes;
    kinds_[episode.kind].length += episode.ended - episode.began;
    if (!episode.is_single) continue;
    ++singles_.episodes;
    singles_.length += episode.ended - episode.began;
  }
  for (auto first = history.begin(), last = first; first != history.end(); first = last) {
    const auto is_in_pipeline = [first](const Operation& op) {
      return op.client == first->client && op.start == first->start;
    };
    last = std::find_if_not(first, history.end(), is_in_pipeline);
    // A pipeline stands for all the time until its client sent the next.
    int64_t until = last != history.end() && last->client == first->client ? last->start : first->start + 1;
    for (auto op = first; op != last; ++op) until = std::max(until, op->end);
    const double time = static_cast<double>(until - first->start) / static_cast<double>(last - first);
    const auto episode = std::ranges::upper_bound(episodes, start_of(*first), {}, &Episode::recovered);
    const bool is_between = episode == episodes.end() || start_of(*first) < episode->began;
    for (auto op = first; op != last; ++op) {
      if (op->outcome == Operation::Outcome::unknown) continue;
      all_.add(op->outcome == Operation::Outcome::failed, time);
      if (is_between) {
        between_.add(op->outcome == Operation::Outcome::failed, time);
        continue;
      }
      kinds_[episode->kind].add(*episode, *op, time);
      if (episode->is_single) singles_.add(*episode, *op, time);
    }
  }
}

std::string FailureShares::table() const {
  std::string text =
      "Failed/total keys, without noreply. A client that waits sends nothing, which flatters the share,\n"
      "so in brackets each pipeline is weighted by its time, as if requests came at a steady rate.\n";
  text += fmt::format(kShareColumns, "fault", "times", "seconds", "from its start to its end",
                      "then until all is well", "clients of the broken proxy");
  for (const auto& [kind, row] : kinds_) text += row.text(kind);
  return text + singles_.text("ANY ONE FAULT") +
         fmt::format("between faults: {}\nthe whole run: {}\n", between_.text(), all_.text());
}

}  // namespace mcring::testing
