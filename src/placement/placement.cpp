#include "placement/placement.h"

#include <fmt/format.h>

#include <algorithm>
#include <bitset>
#include <map>
#include <numeric>
#include <random>
#include <set>

#include "placement/ch3.h"
#include "placement/label_order.h"
#include "placement/points.h"
#include "placement/scores.h"

namespace mcring::placement {

constexpr uint64_t kSlotProbes = 32;

// One server's bid for a key. The least is the best.
struct Placement::Score {
  uint32_t server;
  uint64_t draw;
  uint64_t cost = 0;
  uint64_t weight = 1;

  bool operator<(const Score& other) const {
    const uint64_t mine = cost * other.weight;
    const uint64_t theirs = other.cost * weight;
    return mine != theirs ? mine < theirs : draw > other.draw;
  }
};

Placement::Placement(Spec spec, std::vector<Member> members)
    : spec_(std::move(spec)), members_(std::move(members)), hasher_(spec_), order_(members_.size()) {
  if (!spec_.parts.empty()) {
    build_parts();
    return;
  }
  for (const Member& member : members_) {
    labels_.push_back(label_of(member, spec_));
    label_hashes_.push_back(xxh3_64(labels_.back()));
  }

  const Dialect& dialect = *spec_.dialect;
  sort_servers();
  if (dialect.method == Method::ring) {
    ring_ = build_ring(spec_, members_, order_);
  } else if (dialect.method == Method::modula || dialect.method == Method::wide_jump) {
    uint64_t total = 0;
    for (const uint32_t server : order_) entry_ends_.push_back(total += weight_in_draws(server));
  } else if (dialect.method == Method::bounded) {
    std::vector<Claimant> claimants;
    for (const uint32_t server : order_)
      claimants.push_back({server, members_[server].weight, label_hashes_[server]});
    slots_ = Slots::shared(claimants, spec_.max_load);
  } else if (dialect.method == Method::rendezvous) {
    std::map<uint32_t, std::vector<uint32_t>> groups;
    for (const uint32_t server : order_) groups[members_[server].weight].push_back(server);
    for (auto& [weight, group] : groups) by_weight_.push_back(std::move(group));
  }
}

void Placement::sort_servers() {
  const Dialect& dialect = *spec_.dialect;
  std::iota(order_.begin(), order_.end(), 0);
  if (dialect.method == Method::pymemcache) {
    std::ranges::sort(order_, std::greater{}, [this](uint32_t server) { return labels_[server]; });
  } else if (dialect.family == Family::go) {
    order_ = in_order(labels_, spec_.server_order);
  } else if (dialect.order == Order::listed_last) {
    std::ranges::reverse(order_);
  } else if (dialect.order == Order::short_label_first) {
    std::ranges::sort(order_, {}, [this](uint32_t server) {
      return std::pair(labels_[server].size(), std::string_view(labels_[server]));
    });
  }
}

void Placement::build_parts() {
  zones_.clear();
  for (const Part& part : spec_.parts) {
    const auto first = members_.begin() + std::ssize(labels_);
    if (!part.is_gutter) zones_.push_back(parts_.size());
    const Placement& built = parts_.emplace_back(part.spec, std::vector(first, first + part.servers));
    labels_.insert(labels_.end(), built.labels_.begin(), built.labels_.end());
    part_ends_.push_back(static_cast<uint32_t>(labels_.size()));
  }
}

size_t Placement::part_of(uint32_t server) const {
  return static_cast<size_t>(std::ranges::upper_bound(part_ends_, server) - part_ends_.begin());
}

uint32_t Placement::most_copies() const {
  if (zones_.size() > 1) return static_cast<uint32_t>(zones_.size());
  if (!parts_.empty()) return parts_[0].most_copies();
  std::set<std::string> addresses;
  for (const Member& member : members_) addresses.insert(member.address.text());
  return static_cast<uint32_t>(addresses.size());
}

uint32_t Placement::server_at(uint64_t entry) const {
  if (entry_ends_.back() == order_.size()) return order_[entry];  // one entry each
  return order_[std::ranges::upper_bound(entry_ends_, entry) - entry_ends_.begin()];
}

uint64_t Placement::weight_in_draws(uint32_t server) const {
  if (spec_.dialect->method == Method::weighted_ch3)
    return static_cast<uint64_t>(members_[server].chance * 0x1p24);
  return spec_.dialect->uses_weights() ? members_[server].weight : 1;
}

uint32_t Placement::owner(std::string_view key) const {
  if (!parts_.empty()) return parts_[0].owner(key);
  const auto count = static_cast<uint32_t>(members_.size());
  switch (spec_.dialect->method) {
    case Method::ring:
      return ring_->points()[ring_->find(hash(key))].server;
    case Method::modula:
      return server_at(hash(key) % entry_ends_.back());
    case Method::list_modula:
      return hash(key) % count;
    case Method::masked_modula:
      return (hash(key) & 0x7FFFFFFF) % count;
    case Method::rendezvous:
      return rendezvous_owner(hash(key));
    case Method::jump:
      return static_cast<uint32_t>(jump(hash(key), count));
    case Method::wide_jump:
      return server_at(jump(hasher_.wide_hash(key), entry_ends_.back()));
    case Method::ch3:
      return ch3(hasher_.wide_hash(key), count);
    case Method::weighted_ch3:
      return weighted_ch3(hasher_.text_of(key), members_);
    case Method::bounded:
      return slots_->owner(hash(key));
    case Method::pymemcache: {
      Score best = python_score(order_[0], key);
      for (size_t i = 1; i < count; ++i) best = std::min(best, python_score(order_[i], key));
      return best.server;
    }
    case Method::random:
      break;
  }
  thread_local std::minstd_rand generator(std::random_device{}());
  return static_cast<uint32_t>(generator() % count);
}

// Only the best draw of each weight can win, which saves a logarithm per server.
uint32_t Placement::rendezvous_owner(uint32_t hash) const {
  std::optional<Score> best;
  for (const std::vector<uint32_t>& group : by_weight_) {
    Score leader{group[0], 0};
    for (const uint32_t server : group) {
      const uint64_t drawn = draw(hash, label_hashes_[server]);
      if (drawn > leader.draw) leader = {server, drawn};
    }
    if (by_weight_.size() == 1) return leader.server;
    leader.cost = cost(leader.draw);
    leader.weight = members_[leader.server].weight;
    if (!best || leader < *best) best = leader;
  }
  return best->server;
}

Placement::Score Placement::python_score(uint32_t server, std::string_view key) const {
  thread_local std::string text;  // keeps its capacity, so that a look-up does not allocate
  text.clear();
  append_python_text(text, labels_[server], KeyType::str);
  text += '-';
  append_python_text(text, hasher_.text_of(key), spec_.key_type);
  return {server, hasher_.function()(text)};
}

// Best first. The positional placements have no second choice of their own, so they borrow rendezvous
// hashing's.
std::vector<Placement::Score> Placement::scores(std::string_view key) const {
  const uint32_t key_hash = hash(key);
  std::vector<Score> all;
  all.reserve(order_.size());
  for (const uint32_t server : order_) {
    if (spec_.dialect->method == Method::pymemcache) {
      all.push_back(python_score(server, key));
    } else {
      const uint64_t drawn = draw(key_hash, label_hashes_[server]);
      all.push_back({server, drawn, cost(drawn), weight_in_draws(server)});
    }
  }
  std::stable_sort(all.begin(), all.end());
  return all;
}

std::optional<uint32_t> Placement::first_of(std::string_view key, const std::function<bool(uint32_t)>& accept,
                                            size_t part) const {
  if (!parts_.empty()) {
    const uint32_t start = start_of(part);
    const std::optional<uint32_t> found =
        parts_[part].first_of(key, [&accept, start](uint32_t server) { return accept(start + server); });
    return found ? std::optional(start + *found) : std::nullopt;
  }
  std::bitset<kMaxServers> seen;
  size_t unseen = members_.size();
  const auto offer = [&](uint32_t server) {
    if (seen[server]) return false;
    seen[server] = true;
    --unseen;
    return accept(server);
  };

  if (ring_) {
    const std::span<const Point> points = ring_->points();
    const size_t start = ring_->find(hash(key));
    // The next point is the one that would take over if this one went, and Dalli's ring runs the other way.
    const size_t stride = spec_.dialect->points == Points::dalli ? points.size() - 1 : 1;
    for (size_t step = 0; step < points.size() && unseen > 0; ++step) {
      const uint32_t server = points[(start + step * stride) % points.size()].server;
      if (offer(server)) return server;
    }
    for (const uint32_t server : order_) {  // those too light to have a point
      if (offer(server)) return server;
    }
    return std::nullopt;
  }
  if (const uint32_t server = owner(key); offer(server)) return server;
  // Further slots give the next choices in proportion to the weights, without scoring every server.
  for (uint64_t probe = 1; slots_ && probe <= kSlotProbes && unseen > 0; ++probe) {
    const uint32_t server = slots_->owner(static_cast<uint32_t>(draw(hash(key), probe)));
    if (offer(server)) return server;
  }
  for (const Score& score : scores(key)) {
    if (offer(score.server)) return score.server;
  }
  return std::nullopt;
}

std::vector<uint32_t> Placement::preference(std::string_view key, size_t count) const {
  std::vector<uint32_t> servers;
  if (count == 0) return servers;
  first_of(key, [&](uint32_t server) {
    servers.push_back(server);
    return servers.size() == count;
  });
  return servers;
}

uint64_t Placement::fingerprint() const {
  const Dialect& dialect = *spec_.dialect;
  std::string text = hasher_.description() + "\n";
  const auto out = std::back_inserter(text);
  if (!parts_.empty()) {
    for (size_t i = 0; i < parts_.size(); ++i)
      fmt::format_to(out, "{} {}\n", spec_.parts[i].is_gutter, parts_[i].fingerprint());
  } else if (ring_) {
    for (const Arc& arc : ring_->arcs()) fmt::format_to(out, "{} {}\n", arc.last, label_hashes_[arc.server]);
  } else {
    fmt::format_to(out, "{} {}\n", dialect.name, spec_.key_type == KeyType::bytes);
    if (slots_) fmt::format_to(out, "{}\n", spec_.max_load);
    for (const uint32_t server : order_) {
      fmt::format_to(out, "{} {}\n", label_hashes_[server],
                     dialect.uses_weights() ? members_[server].weight : 1);
      if (dialect.method == Method::weighted_ch3)
        fmt::format_to(out, "{}\n", acceptance_limit(members_[server].chance));
    }
  }
  return xxh3_64(text);
}

}  // namespace mcring::placement
