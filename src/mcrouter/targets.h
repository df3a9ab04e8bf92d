#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "mcrouter/pools.h"

// What routes become. Equal things are made once, so that two routes to the same place share one pool, and
// with it one record of what each server has missed.
namespace mcring::mcrouter {

// Servers, and how keys are spread over them.
struct Shards {
  std::string name;
  placement::Spec spec;
  std::vector<placement::Member> servers;
  Access access;
};

struct Target;

struct Branch {
  const Target* target;
  bool strips = false;

  // NOLINTNEXTLINE(modernize-use-nullptr,readability-implicit-bool-conversion): clang-tidy 14 misreads <=>.
  auto operator<=>(const Branch&) const = default;
};

// A pool of the native file. The fields stand for its keys.
struct Target {
  const Shards* shards = nullptr;
  bool copies_to_all = false;
  std::vector<const Target*> zones;
  const Target* prefer = nullptr;
  std::string write_acks;
  bool fails_over_within = false;
  const Target* gutter = nullptr;
  int64_t failover_seconds = 0;
  const Target* warm_from = nullptr;
  std::map<std::string, Branch> prefixes;
  std::vector<const Target*> also_invalidate;
  const Target* mirror = nullptr;
  uint32_t mirror_millionths = 0;

  // NOLINTNEXTLINE(modernize-use-nullptr,readability-implicit-bool-conversion): clang-tidy 14 misreads <=>.
  auto operator<=>(const Target&) const = default;

  // Without what only follows requests from the side.
  Target core() const;
  // The pools that it names. With `keeping_only`, those that may answer for its keys.
  std::vector<const Target*> links(bool keeping_only) const;
};

// The shards of a target and of all that it leads to.
std::set<const Shards*> shards_behind(const Target& target, bool keeping_only);
std::set<std::string> addresses_of(const std::set<const Shards*>& all);

class Targets {
 public:
  const Shards* make(Shards shards);
  const Target* make(Target target, const Origin& origin);
  // The route that first asked for it.
  const Origin& origin_of(const Target& target) const { return targets_.at(target); }

 private:
  std::map<std::string, Shards> shards_;
  std::map<Target, Origin> targets_;
};

}  // namespace mcring::mcrouter
