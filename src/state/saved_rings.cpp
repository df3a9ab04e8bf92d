#include "state/saved_rings.h"

#include <fmt/format.h>

#include <charconv>
#include <numeric>

#include "config/values.h"
#include "placement/points.h"

namespace mcring {
namespace {

namespace json = boost::json;

// A ring from DNS can be larger than a file may ask for.
constexpr uint64_t kMostPoints = 64 * placement::kMaxPoints;
constexpr uint32_t kMostVnodes = 100'000;

// Boost.JSON can read a number back a little off, which would move keys, so fractions are kept as text.
double fraction_from_json(const json::value& saved, double least, double most) {
  const std::string_view text = saved.as_string();
  double number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  require_saved(error == std::errc() && end == text.end() && number >= least && number <= most,
                "a ring has a bad fraction");
  return number;
}

template <typename Choice>
Choice choice_from_json(const json::value& saved, std::span<const std::string_view> names) {
  const auto found = std::ranges::find(names, std::string_view(saved.as_string()));
  require_saved(found != names.end(), "a ring has an unknown option");
  return static_cast<Choice>(found - names.begin());
}

// These are left out while they are at their defaults, so a ring that does not use them suits older readers.
void add_options(const placement::Spec& spec, json::object& saved) {
  const placement::Spec plain{spec.dialect};
  if (!spec.hash_salt.empty()) saved["hash_salt"] = spec.hash_salt;
  if (spec.hashes_routing_prefix) saved["hash_routing_prefix"] = true;
  if (spec.hash_seed) saved["hash_seed"] = *spec.hash_seed;
  if (!spec.hash_stop.empty()) saved["hash_stop"] = spec.hash_stop;
  if (spec.ring_mode != plain.ring_mode)
    saved["ring_mode"] = placement::kRingModes[static_cast<size_t>(spec.ring_mode)];
  if (spec.server_order != plain.server_order)
    saved["server_order"] = placement::kServerOrders[static_cast<size_t>(spec.server_order)];
  if (spec.max_load != plain.max_load) saved["max_load"] = fmt::to_string(spec.max_load);
}

void read_options(const json::object& saved, placement::Spec& spec) {
  if (const json::value* salt = saved.if_contains("hash_salt")) spec.hash_salt = salt->as_string();
  if (const json::value* whole = saved.if_contains("hash_routing_prefix"))
    spec.hashes_routing_prefix = whole->as_bool();
  if (const json::value* seed = saved.if_contains("hash_seed")) spec.hash_seed.emplace(seed->as_string());
  if (const json::value* stop = saved.if_contains("hash_stop")) spec.hash_stop = stop->as_string();
  if (const json::value* mode = saved.if_contains("ring_mode"))
    spec.ring_mode = choice_from_json<placement::RingMode>(*mode, placement::kRingModes);
  if (const json::value* order = saved.if_contains("server_order"))
    spec.server_order = choice_from_json<placement::ServerOrder>(*order, placement::kServerOrders);
  if (const json::value* load = saved.if_contains("max_load"))
    spec.max_load = fraction_from_json(*load, placement::kLeastMaxLoad, placement::kMostMaxLoad);
}

placement::Spec spec_from_json(const json::value& saved) {
  placement::Spec spec{
      .dialect = placement::find_dialect(saved.at("placement").as_string()),
      .hash_tag = std::string(saved.at("hash_tag").as_string()),
      .vnodes = saved.at("vnodes").to_number<uint32_t>(),
      .label_format = saved.at("label_format") == "libmemcached" ? placement::LabelFormat::libmemcached
                                                                 : placement::LabelFormat::spymemcached,
      .key_type = saved.at("key_type") == "bytes" ? placement::KeyType::bytes : placement::KeyType::str};
  require_saved(spec.dialect != nullptr, "a ring has an unknown placement");
  if (!saved.at("hash").is_null()) {
    spec.hash = placement::find_key_hash(saved.at("hash").as_string());
    require_saved(spec.hash != nullptr && spec.dialect->allows(*spec.hash), "a ring has an unknown hash");
  }
  require_saved(spec.hash_tag.empty() || spec.hash_tag.size() == 2, "a ring has a bad hash_tag");
  require_saved(spec.vnodes >= 1 && spec.vnodes <= kMostVnodes, "a ring has a bad number of vnodes");
  read_options(saved.as_object(), spec);
  return spec;
}

// Adds the ring's servers to `all`.
placement::Spec read_ring(const json::value& saved, std::vector<placement::Member>& all) {
  placement::Spec spec = spec_from_json(saved);
  std::vector<placement::Member> members;
  for (const json::value& line : saved.at("members").as_array()) {
    placement::Member& member = members.emplace_back(
        placement::Member{address_from_json(line.at("address")), line.at("weight").to_number<uint32_t>(),
                          std::string(line.at("name").as_string())});
    require_saved(member.weight >= 1 && member.weight <= config::kMaxWeight, "a server has a bad weight");
    if (const json::value* chance = line.as_object().if_contains("chance"))
      member.chance = fraction_from_json(*chance, 0, 1);
  }
  require_saved(!members.empty() && members.size() <= placement::kMaxServers,
                "a ring has a bad number of servers");
  const std::vector<uint64_t> counts = point_counts(spec, members);
  require_saved(std::reduce(counts.begin(), counts.end()) <= kMostPoints, "a ring has too many points");
  require_saved(spec.dialect->points != placement::Points::by_ring_mode ||
                    spec.ring_mode == placement::RingMode::standard || spec.vnodes % 4 == 0,
                "a ring has a bad number of vnodes");
  all.insert(all.end(), members.begin(), members.end());
  return spec;
}

placement::Spec read_parts(const json::value& saved, std::vector<placement::Member>& all) {
  std::vector<placement::Part> parts;
  require_saved(saved.as_array().size() <= size_t{2} * config::kMaxCopies, "a ring has too many parts");
  for (const json::value& part : saved.as_array()) {
    const bool is_gutter = part.at("gutter").as_bool();
    require_saved(!is_gutter || (!parts.empty() && !parts.back().is_gutter), "a gutter has no zone");
    const size_t before = all.size();
    const placement::Spec spec = read_ring(part, all);
    require_saved(spec.dialect->method != placement::Method::random, "a part of a ring is random");
    parts.push_back({std::string(part.at("pool").as_string()), is_gutter,
                     static_cast<uint32_t>(all.size() - before), spec});
  }
  placement::Spec spec = parts.at(0).spec;
  spec.parts = std::move(parts);
  return spec;
}

json::value parts_to_json(const placement::Placement& ring) {
  json::array parts;
  for (size_t i = 0; i < ring.parts().size(); ++i) {
    const placement::Part& part = ring.spec().parts[i];
    parts.emplace_back(ring_to_json(ring.parts()[i]))
        .as_object()
        .insert({{"pool", part.pool}, {"gutter", part.is_gutter}});
  }
  return json::object{{"parts", std::move(parts)}};
}

}  // namespace

json::value address_to_json(const placement::Address& address) {
  return json::array{address.host, address.port};
}

placement::Address address_from_json(const json::value& saved) {
  placement::Address address{std::string(saved.at(0).as_string()), saved.at(1).to_number<uint16_t>()};
  require_saved(!address.host.empty(), "an address is empty");
  return address;
}

json::value ring_to_json(const placement::Placement& ring) {
  const placement::Spec& spec = ring.spec();
  if (!spec.parts.empty()) return parts_to_json(ring);
  json::array members;
  for (const placement::Member& member : ring.members()) {
    members.push_back(json::object{
        {"address", address_to_json(member.address)}, {"weight", member.weight}, {"name", member.name}});
    if (member.chance != 1) members.back().as_object()["chance"] = fmt::to_string(member.chance);
  }
  json::object saved{
      {"placement", spec.dialect->name},
      {"hash", spec.hash != nullptr ? json::value(spec.hash->name) : json::value()},
      {"hash_tag", spec.hash_tag},
      {"vnodes", spec.vnodes},
      {"label_format",
       spec.label_format == placement::LabelFormat::libmemcached ? "libmemcached" : "spymemcached"},
      {"key_type", spec.key_type == placement::KeyType::bytes ? "bytes" : "str"},
      {"members", std::move(members)}};
  add_options(spec, saved);
  return saved;
}

std::shared_ptr<const placement::Placement> ring_from_json(const json::value& saved) {
  std::vector<placement::Member> members;
  const json::value* parts = saved.as_object().if_contains("parts");
  const placement::Spec spec = parts != nullptr ? read_parts(*parts, members) : read_ring(saved, members);
  require_saved(members.size() <= placement::kMaxServers, "a ring has a bad number of servers");
  return std::make_shared<placement::Placement>(spec, std::move(members));
}

bool fits_copies(const placement::Placement& ring, uint32_t copies) {
  if (ring.zones().size() > 1) return copies == ring.zones().size();
  return copies >= 1 && copies <= std::min(config::kMaxCopiesOfAll, ring.most_copies());
}

}  // namespace mcring
