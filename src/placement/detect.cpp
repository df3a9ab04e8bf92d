#include "placement/detect.h"

#include <algorithm>
#include <numeric>
#include <set>
#include <tuple>

#include "placement/placement.h"
#include "placement/points.h"

namespace mcring::placement {
namespace {

constexpr size_t kTrialKeys = 400;
constexpr size_t kFinalists = 24;

// A key's tag cannot be seen from the key, so the usual one is tried wherever some key could have it.
std::set<std::string> tags_to_try(const std::vector<KeySample>& samples, const Spec& configured) {
  std::set<std::string> tags{"", configured.hash_tag};
  if (std::ranges::any_of(samples,
                          [](const KeySample& seen) { return seen.key.find('{') != std::string::npos; })) {
    tags.insert("{}");
  }
  return tags;
}

std::vector<Spec> specs_to_try(const std::set<std::string>& tags, const Spec& configured) {
  std::vector<Spec> specs;
  for (const Dialect& dialect : dialects()) {
    for (const KeyHash& hash : key_hashes()) {
      if (dialect.method == Method::random || !dialect.allows(hash)) continue;
      for (const std::string& tag : tags) {
        Spec spec{&dialect, hash.name == dialect.default_hash ? nullptr : &hash, tag};
        if (dialect.points == Points::vnode) spec.vnodes = configured.vnodes;
        specs.push_back(spec);
        if (dialect.label == Label::java) specs.emplace_back(spec).label_format = LabelFormat::libmemcached;
        if (dialect.method == Method::pymemcache) specs.emplace_back(spec).key_type = KeyType::bytes;
      }
    }
  }
  return specs;
}

std::vector<Member> without_names(std::vector<Member> members) {
  for (Member& member : members) member.name.clear();
  return members;
}

// Goes by about `most` of the sightings, evenly spread.
double match(const Spec& spec, const std::vector<Member>& members, const std::vector<KeySample>& samples,
             size_t most) {
  const std::vector<uint64_t> counts = point_counts(spec, members);
  if (std::reduce(counts.begin(), counts.end()) > kMaxPoints) return 0;
  const Placement placement(spec, members);
  double tried = 0;
  double right = 0;
  for (size_t i = 0; i < samples.size(); i += samples.size() / most + 1) {
    tried += 1;
    if (members[placement.owner(samples[i].key)].address == members[samples[i].server].address) right += 1;
  }
  return right / tried;
}

}  // namespace

std::vector<Match> explain(const std::vector<KeySample>& samples, const std::vector<Member>& members,
                           const Spec& configured) {
  const std::vector<Member> unnamed = without_names(members);
  std::vector<Match> found;
  for (const Spec& spec : specs_to_try(tags_to_try(samples, configured), configured)) {
    found.push_back({spec, true, match(spec, members, samples, kTrialKeys)});
    if (unnamed != members) found.push_back({spec, false, match(spec, unnamed, samples, kTrialKeys)});
  }
  const auto rank = [&configured](const Match& e) {
    return std::tuple(-e.matched, !e.uses_names, e.spec.dialect != configured.dialect,
                      e.spec.hash_tag != configured.hash_tag, e.spec.hash != nullptr);
  };
  std::ranges::stable_sort(found, {}, rank);
  found.resize(std::min(found.size(), kFinalists));
  for (Match& e : found) e.matched = match(e.spec, e.uses_names ? members : unnamed, samples, SIZE_MAX);
  std::ranges::stable_sort(found, {}, rank);
  return found;
}

}  // namespace mcring::placement
