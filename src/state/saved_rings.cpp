#include "state/saved_rings.h"

#include <numeric>

#include "config/values.h"
#include "placement/points.h"

namespace mcring {
namespace {

namespace json = boost::json;

// A ring from DNS can be larger than a file may ask for.
constexpr uint64_t kMostPoints = 64 * placement::kMaxPoints;
constexpr uint32_t kMostVnodes = 100'000;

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
  return spec;
}

// Adds the ring's servers to `all`.
placement::Spec read_ring(const json::value& saved, std::vector<placement::Member>& all) {
  placement::Spec spec = spec_from_json(saved);
  std::vector<placement::Member> members;
  for (const json::value& line : saved.at("members").as_array()) {
    const placement::Member& member = members.emplace_back(
        placement::Member{address_from_json(line.at("address")), line.at("weight").to_number<uint32_t>(),
                          std::string(line.at("name").as_string())});
    require_saved(member.weight >= 1 && member.weight <= config::kMaxWeight, "a server has a bad weight");
  }
  require_saved(!members.empty() && members.size() <= placement::kMaxServers,
                "a ring has a bad number of servers");
  const std::vector<uint64_t> counts = point_counts(spec, members);
  require_saved(std::reduce(counts.begin(), counts.end()) <= kMostPoints, "a ring has too many points");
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
  }
  return json::object{
      {"placement", spec.dialect->name},
      {"hash", spec.hash != nullptr ? json::value(spec.hash->name) : json::value()},
      {"hash_tag", spec.hash_tag},
      {"vnodes", spec.vnodes},
      {"label_format",
       spec.label_format == placement::LabelFormat::libmemcached ? "libmemcached" : "spymemcached"},
      {"key_type", spec.key_type == placement::KeyType::bytes ? "bytes" : "str"},
      {"members", std::move(members)}};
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
