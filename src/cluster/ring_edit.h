#pragma once

#include "cluster/survey.h"

// What a ring edit does to a pool's view.
namespace mcring::cluster {

AgreedFence fence_from(const Findings& findings, const std::string& address, uint64_t number);

// Call whenever servers may become stand-ins for other keys than before.
void fence_stand_ins(AgreedPool& pool, const Findings& findings, uint64_t number);

// Makes `next` the ring that is watched, and fences the servers that may have old copies of their new keys. A
// new server that does not answer joins as one that is out.
void watch_ring(AgreedPool& pool, AgreedRing next, const Findings& findings, uint64_t number);

// Makes the watched ring the present one, and opens a window.
void switch_ring(AgreedPool& pool, int64_t unix_milliseconds);
// The fences are left unnoted, since the servers may be put to other use before the pool comes back.
void fence_all_items(AgreedPool& pool, uint64_t number);

}  // namespace mcring::cluster
