#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/scheduler.h"

namespace mcring::cluster {

// What the leader tells the others of the members. Its size does not grow with the cluster.
struct Roll {
  static constexpr size_t kMostNamed = 64;

  struct Line {
    std::string name;
    std::vector<std::string> differs;  // the pools for which its file asks for another ring
    bool is_alive = true;              // If not, its lease has ended, and it is still waited for.

    bool operator==(const Line&) const = default;
  };

  std::string leader;  // empty while there is none
  size_t members = 0;
  size_t members_differing = 0;
  std::vector<Line> lines;               // first those that differ or are not alive
  std::vector<std::string> waiting_for;  // the members that hold up the step under way

  bool operator==(const Roll&) const = default;
};

// The cluster as one member sees it, for reports.
struct Status {
  enum class Contact : uint8_t {
    joining,
    member,
    lost,        // Its lease has lapsed, or it has yet to reach etcd.
    unreadable,  // The view is damaged or of a newer version, so this member serves nothing.
  };
  static constexpr std::string_view kContactNames[] = {"joining", "member", "lost", "unreadable"};

  std::string name;
  std::string member;  // this one's name
  Contact contact = Contact::joining;
  std::string trouble;  // why it is not a member
  bool is_serving = false;
  bool is_leader = false;
  Roll roll;

  uint64_t view = 0;  // the number of the view that it has applied
  std::string step;   // in words; empty while no change is under way
  std::optional<Time> step_began;
  std::vector<std::string> differs;  // the pools for which its own file asks for another ring

  uint64_t lapses = 0;      // how often its lease has lapsed
  uint64_t expulsions = 0;  // of stuck members, while it has led
};

}  // namespace mcring::cluster
