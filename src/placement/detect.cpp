#include "placement/detect.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <set>
#include <tuple>

#include "placement/placement.h"
#include "placement/points.h"

namespace mcring::placement {
namespace {

constexpr size_t kTrialKeys = 400;
constexpr size_t kLessonsPerServer = 200;
constexpr size_t kFinalists = 24;

// The specs to try: each option in turn multiplies them by its likely values.
class Candidates {
 public:
  Candidates(const std::vector<KeySample>& samples, const Spec& configured) : configured_(configured) {
    const auto is_seen = [&samples](std::string_view text) {
      return std::ranges::any_of(
          samples, [text](const KeySample& seen) { return seen.key.find(text) != std::string::npos; });
    };
    // A key's tag cannot be seen from the key, so the usual one is tried wherever some key could have it.
    tags_ = {"", configured.hash_tag, is_seen("{") ? "{}" : ""};
    stops_ = {"", configured.hash_stop, is_seen(kMcrouterStop) ? std::string(kMcrouterStop) : ""};
    prefix_rules_ = {false, configured.hashes_routing_prefix, is_seen("/")};
  }

  std::vector<Spec> of(const Dialect& dialect) const {
    std::vector<Spec> specs;
    for (const KeyHash& hash : key_hashes()) {
      if (dialect.allows(hash))
        specs.push_back({&dialect, hash.name == dialect.default_hash ? nullptr : &hash});
    }
    vary(specs, &Spec::hash_tag, tags_);
    if (dialect.points == Points::vnode) vary(specs, &Spec::vnodes, {configured_.vnodes});
    if (dialect.method == Method::bounded) vary(specs, &Spec::max_load, {configured_.max_load});
    if (dialect.label == Label::java)
      vary(specs, &Spec::label_format, {LabelFormat::spymemcached, LabelFormat::libmemcached});
    if (dialect.method == Method::pymemcache) vary(specs, &Spec::key_type, {KeyType::str, KeyType::bytes});
    if (dialect.family == Family::go)
      vary(specs, &Spec::server_order, {ServerOrder::listed, ServerOrder::bytewise, ServerOrder::natural});
    if (dialect.family == Family::mcrouter) {
      vary(specs, &Spec::hash_salt, {"", configured_.hash_salt});
      vary(specs, &Spec::hashes_routing_prefix, prefix_rules_);
    }
    if (dialect.family == Family::memcached_proxy) vary_proxy_options(specs, dialect);
    return specs;
  }

 private:
  template <typename Value>
  static void vary(std::vector<Spec>& specs, Value Spec::*option, const std::set<Value>& values) {
    std::vector<Spec> varied;
    for (const Spec& spec : specs) {
      for (const Value& value : values) varied.emplace_back(spec).*option = value;
    }
    specs = std::move(varied);
  }

  void vary_proxy_options(std::vector<Spec>& specs, const Dialect& dialect) const {
    vary(specs, &Spec::hash_stop, stops_);
    vary(specs, &Spec::hash_seed, {std::nullopt, configured_.hash_seed});
    if (dialect.points == Points::by_ring_mode) {
      vary(specs, &Spec::ring_mode,
           {RingMode::standard, RingMode::ketama, RingMode::twemproxy, RingMode::evcache});
      const bool is_given = configured_.vnodes != default_vnodes(configured_.dialect);
      if (is_given || configured_.dialect == &dialect)
        vary(specs, &Spec::vnodes, {default_vnodes(&dialect), configured_.vnodes});
    }
    std::erase_if(specs, [](const Spec& spec) {
      return (!spec.hash_stop.empty() &&
              (!spec.hash_tag.empty() || spec.hash_stop.size() < 2 || spec.hash_stop.size() > 5)) ||
             (spec.hash_seed && spec.hash != nullptr) ||
             (spec.ring_mode != RingMode::standard && spec.vnodes % 4 != 0);
    });
  }

  const Spec& configured_;
  std::set<std::string> tags_;
  std::set<std::string> stops_;
  std::set<bool> prefix_rules_;
};

// About `most` of the samples, evenly spread.
std::vector<KeySample> thinned(const std::vector<KeySample>& samples, size_t most) {
  std::vector<KeySample> some;
  for (size_t i = 0; i < samples.size(); i += samples.size() / most + 1) some.push_back(samples[i]);
  return some;
}

class Detective {
 public:
  Detective(const std::vector<KeySample>& samples, const std::vector<Member>& members, const Spec& configured)
      : samples_(samples), members_(members), configured_(configured), trial_(thinned(samples, kTrialKeys)) {
    // Some order fits any few keys, so what is learnt from one half of them is judged on the other.
    for (size_t i = 0; i < samples.size(); ++i) (i % 2 == 0 ? lessons_ : exam_).push_back(samples[i]);
    short_lessons_ = thinned(lessons_, kLessonsPerServer * members.size());
    short_exam_ = thinned(exam_, kTrialKeys);
  }

  void consider(const Spec& spec) {
    Match listed{spec, members_};
    const bool takes_chances = spec.dialect->method == Method::weighted_ch3;
    for (Member& member : listed.members) {
      if (takes_chances) member.weight = 1;
      if (!takes_chances) member.chance = 1;
    }
    // With every chance at 1 it is plain ch3.
    const bool is_new = !takes_chances || spec.dialect == configured_.dialect;
    if (is_new) add(listed);
    if (!depends_on_order(spec)) {
      Match unnamed{spec, listed.members, /*uses_names=*/false};
      for (Member& member : unnamed.members) member.name.clear();
      if (unnamed.members != listed.members) add(std::move(unnamed));
      return;
    }
    Match ordered{spec, infer_order(spec, listed.members, short_lessons_)};
    ordered.changes_order = ordered.members != listed.members;
    if (ordered.changes_order && is_new) add(ordered);
    if (takes_chances) consider_chances(std::move(ordered));
  }

  std::vector<Match> finalists() && {
    keep_best();
    for (Match& match : found_) match.matched = share_placed(match, is_learnt(match) ? exam_ : samples_);
    keep_best();
    return std::move(found_);
  }

 private:
  static bool is_learnt(const Match& match) { return match.changes_order || match.estimates_weights; }

  // Leftovers can pass for a weight just under 1, so the estimates have to explain clearly more.
  void consider_chances(Match match) {
    constexpr double kClearlyMore = 0.005;
    const double before = share_placed(match, exam_);
    match.members = infer_chances(match.spec, members_, match.members, lessons_);
    match.estimates_weights = true;
    if (share_placed(match, exam_) > before + kClearlyMore) add(std::move(match));
  }

  void add(Match match) {
    match.matched = share_placed(match, is_learnt(match) ? short_exam_ : trial_);
    found_.push_back(std::move(match));
    if (found_.size() == 4 * kFinalists) keep_best();  // each has a copy of the servers
  }

  double share_placed(const Match& match, const std::vector<KeySample>& samples) {
    const std::vector<uint64_t> counts = point_counts(match.spec, match.members);
    if (samples.empty() || std::reduce(counts.begin(), counts.end()) > kMaxPoints) return 0;
    const Placement placement(match.spec, match.members);
    if (placement.slots() != nullptr) kept_.try_emplace(match.uses_names, placement);
    const auto placed = std::ranges::count_if(samples, [&](const KeySample& sample) {
      return match.members[placement.owner(sample.key)].address == members_[sample.server].address;
    });
    return static_cast<double>(placed) / static_cast<double>(samples.size());
  }

  void keep_best() {
    std::ranges::stable_sort(found_, {}, [this](const Match& match) {
      const Spec& spec = match.spec;
      return std::tuple(-match.matched, is_learnt(match), !match.uses_names,
                        spec.dialect != configured_.dialect, spec.hash_tag != configured_.hash_tag,
                        spec.hash != nullptr, spec != configured_,
                        spec.server_order != default_server_order(spec.dialect));
    });
    if (found_.size() > kFinalists) found_.resize(kFinalists);
  }

  const std::vector<KeySample>& samples_;
  const std::vector<Member>& members_;
  const Spec& configured_;
  std::vector<KeySample> trial_;
  std::vector<KeySample> lessons_;
  std::vector<KeySample> exam_;
  std::vector<KeySample> short_lessons_;
  std::vector<KeySample> short_exam_;
  std::vector<Match> found_;
  std::map<bool, Placement>
      kept_;  // so that the variants of `bounded` share their slots, with names or without
};

}  // namespace

std::vector<Match> explain(const std::vector<KeySample>& samples, const std::vector<Member>& members,
                           const Spec& configured) {
  // Candidates leave a default hash unnamed, and have to compare equal to a file that names it.
  Spec written = configured;
  if (hash_of(written).name == written.dialect->default_hash) written.hash = nullptr;
  const Candidates candidates(samples, written);
  Detective detective(samples, members, written);
  for (const Dialect& dialect : dialects()) {
    if (dialect.method == Method::random) continue;
    for (const Spec& spec : candidates.of(dialect)) detective.consider(spec);
  }
  return std::move(detective).finalists();
}

}  // namespace mcring::placement
