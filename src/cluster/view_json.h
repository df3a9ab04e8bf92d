#pragma once

#include <span>

#include "state/saved_rings.h"
#include "topology/agreement.h"

// One pool of a view as JSON. The readers throw a std::exception for what no leader could have written.
namespace mcring::cluster {

namespace json = boost::json;

// The rings that are in use, by their JSON, since building one takes long.
using KnownRings = std::map<std::string, std::weak_ptr<const placement::Placement>>;

json::value agreed_ring_to_json(const AgreedRing& ring);
AgreedRing agreed_ring_from_json(const json::value& saved, KnownRings& known);

json::value pool_to_json(const AgreedPool& pool);
AgreedPool pool_from_json(const json::value& saved, KnownRings& known);

size_t index_among(std::span<const std::string_view> names, const json::value& name);

}  // namespace mcring::cluster
