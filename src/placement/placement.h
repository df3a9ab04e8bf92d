#pragma once

#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "placement/dialects.h"
#include "placement/key_hasher.h"
#include "placement/ring.h"
#include "placement/slots.h"
#include "placement/spec.h"

namespace mcring::placement {

// Says which server a key belongs to. Servers are indexes into members(). Immutable, so threads share it.
class Placement {
 public:
  // Needs 1 to kMaxServers members, with distinct labels within each part.
  Placement(Spec spec, std::vector<Member> members);

  uint32_t owner(std::string_view key) const;

  // Goes through the servers in the key's order of preference, owner first, and returns the first accepted.
  // The order does not depend on what is accepted, so passing over a server moves no other server's keys.
  std::optional<uint32_t> first_of(std::string_view key, const std::function<bool(uint32_t)>& accept,
                                   size_t part = 0) const;

  // The first `count` distinct servers in that order.
  std::vector<uint32_t> preference(std::string_view key, size_t count) const;

  // The key's hash, after the hash tag and the like are applied.
  uint32_t hash(std::string_view key) const { return hasher_.hash(key); }
  const Spec& spec() const { return spec_; }
  const std::vector<Member>& members() const { return members_; }
  const std::string& label(uint32_t server) const { return labels_[server]; }
  // Null unless the owners come from a ring.
  const Ring* ring() const { return !parts_.empty() ? parts_[0].ring() : ring_ ? &*ring_ : nullptr; }
  // Null unless the placement is `bounded`.
  const Slots* slots() const { return !parts_.empty() ? parts_[0].slots() : slots_.get(); }
  // The servers by position, or in the order that settles ties. Empty for a placement with parts.
  const std::vector<uint32_t>& order() const { return order_; }

  // One for each of Spec::parts. Their servers follow each other in members().
  const std::vector<Placement>& parts() const { return parts_; }
  // The index in members() of the part's first server.
  uint32_t start_of(size_t part) const { return part == 0 ? 0 : part_ends_[part - 1]; }
  size_t part_of(uint32_t server) const;
  // The parts that are not gutters. A placement without parts is its own part 0.
  const std::vector<size_t>& zones() const { return zones_; }
  bool has_gutter(size_t zone) const { return zone + 1 < parts_.size() && spec_.parts[zone + 1].is_gutter; }
  // How many copies of a key there are servers for.
  uint32_t most_copies() const;

  // Equal for two placements that send every key to the same label, however their files are laid out.
  uint64_t fingerprint() const;

 private:
  struct Score;

  void build_parts();
  void sort_servers();
  uint32_t server_at(uint64_t entry) const;
  uint64_t weight_in_draws(uint32_t server) const;
  uint32_t rendezvous_owner(uint32_t hash) const;
  Score python_score(uint32_t server, std::string_view key) const;
  std::vector<Score> scores(std::string_view key) const;

  Spec spec_;
  std::vector<Member> members_;
  KeyHasher hasher_;
  std::vector<Placement> parts_;
  std::vector<uint32_t> part_ends_;
  std::vector<size_t> zones_{0};
  std::vector<std::string> labels_;
  std::vector<uint64_t> label_hashes_;
  std::vector<uint32_t> order_;
  std::optional<Ring> ring_;
  std::shared_ptr<const Slots> slots_;
  std::vector<uint64_t> entry_ends_;  // modula and wide_jump: running total of the weights, along order_
  std::vector<std::vector<uint32_t>> by_weight_;  // rendezvous: order_, split by weight
};

}  // namespace mcring::placement
