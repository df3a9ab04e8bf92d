#pragma once

#include "cluster/poll.h"
#include "cluster/survey.h"

// Which step a pool takes next, and what that does to its view. Neighbouring views differ by one step. A
// return and a ring edit never overlap, but an ejection waits for neither.
namespace mcring::cluster {

struct Step {
  enum class Kind : uint8_t {
    none,
    watch,  // This and the next two are a ring edit.
    move,
    settle,
    pause,  // This and the next are an ejection.
    eject,
    empty,  // This and the next three are a return, which needs the first only after an overflow.
    begin_return,
    switch_back,
    end_return,
    abort_return,
    note_fences,  // Servers that are in get the fences that could not be noted before.
    sweep,        // Every window closes, since a rebalance has succeeded.
    close,        // A window's ring is no longer read.
    drop,         // Changes no longer reach the rings that are not read.
  };

  Kind kind = Kind::none;
  std::vector<std::string> servers;
  std::vector<std::string> damaged;  // those of them whose deletes in etcd cannot be read
  AgreedRing ring;                   // for `watch`
  size_t window = 0;                 // for `close` and `drop`: the index of the latest window that it is for
};

// What the leader knows besides the view and the votes.
struct Timing {
  int64_t unix_milliseconds = 0;
  config::Duration window{};
  size_t long_closed = 0;  // how many of the oldest windows closed so long ago that their markers are gone
  bool may_empty = false;
  bool may_note_fences = false;
  bool may_edit = true;  // It is false also for a ring that has been found too large.
  // The servers that most members have reached for so long that the rest are not waited for.
  std::set<std::string> overdue;
};

constexpr size_t kMostWindows = 8;

Step choose_step(const AgreedPool& pool, const Poll& poll, const Timing& timing);

// The addresses that the step needs findings for, unless they cannot be had.
std::map<std::string, placement::Member> servers_to_survey(const AgreedPool& pool, const Step& step);

// `number` is that of the view being made.
void take_step(AgreedPool& pool, const Step& step, const Findings& findings, uint64_t number,
               int64_t unix_milliseconds);

// Has all members probe the servers that some cannot reach. True if that changed the pool.
bool mark_suspects(AgreedPool& pool, const Poll& poll);

void take_note(AgreedPool& pool, const Note& note);

// The change under way, in words; empty if there is none.
std::string describe(const View& view);

}  // namespace mcring::cluster
