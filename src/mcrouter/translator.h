#pragma once

#include <map>

#include "mcrouter/routes.h"
#include "mcrouter/targets.h"

namespace mcring::mcrouter {

// Finds the pool that keeps keys where a route did, and notes how it behaves differently. Throws Refusal.
class Translator {
 public:
  Translator(Targets& targets, Findings& findings) : targets_(targets), findings_(findings) {}

  // The whole route of one routing prefix. The default prefix's must come first.
  const Target* translate_top(const Route& route);

 private:
  const Target* translate(const Route& route);
  Target translate_anew(const Route& route);
  const Shards* shards_for(const Route& route);
  Target from_hash(const Route& route);
  void add_mirror(Target& target, const Route& route);
  Target from_fan_out(const Route& route);
  Target from_failover(const Route& route);
  Target from_misses(const Route& route);
  Target from_prefixes(const Route& route);

  // In commands.cpp.
  Target from_commands(const Route& route);
  void absorb_read(Target& home, const Route& read);
  void absorb_delete(Target& home, const Route& remove);
  bool serves(const Target& home, const Route& route);
  std::vector<const Route*> ends_of(const Route& route);

  Targets& targets_;
  Findings& findings_;
  std::map<const Route*, const Target*> translated_;
  std::map<const Route*, Refusal> refused_;
  std::map<const Route*, const Shards*> shards_;
  const Target* local_ = nullptr;  // that of the default prefix
};

}  // namespace mcring::mcrouter
