#include "cluster/records.h"

#include <xxhash.h>

#include <boost/algorithm/string/replace.hpp>
#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "cluster/view_json.h"
#include "protocol/request.h"
#include "protocol/words.h"
#include "state/saved_routes.h"

namespace mcring::cluster {
namespace {

constexpr std::string_view kNoteNames[] = {"lost_ledger", "missed_flush", "hold", "release"};

std::string segment_of(const std::string& name) {
  return boost::replace_all_copy(protocol::percent_encoded(name), "/", "%2F") + "/";
}

std::string versioned(json::object fields) {
  fields["version"] = kVersion;
  return json::serialize(fields);
}

template <typename Read>
auto read_versioned(std::string_view text, const Read& read) {
  json::parse_options options;
  options.allow_invalid_utf8 = true;  // The path of a Unix socket may be any bytes.
  try {
    const json::value value = json::parse(text, {}, options);
    const auto version = value.at("version").to_number<int64_t>();
    if (version > kVersion) {
      throw Unreadable(
          fmt::format("is in format version {}, and this release reads up to version {}", version, kVersion),
          true);
    }
    require_saved(version >= 1, "it has a bad version");
    return read(value);
  } catch (const Unreadable&) {
    throw;
  } catch (const std::exception& error) {
    const std::string_view what = error.what();
    throw Unreadable(fmt::format("is damaged ({})", what.substr(0, what.find(" ["))), false);
  }
}

json::array list_of(const std::vector<std::string>& texts) {
  json::array list;
  for (const std::string& text : texts) list.emplace_back(text);
  return list;
}

std::vector<std::string> texts_in(const json::value& list) {
  std::vector<std::string> texts;
  for (const json::value& text : list.as_array()) texts.emplace_back(text.as_string());
  return texts;
}

}  // namespace

std::string Keys::deletes(const std::string& pool, const std::string& server) const {
  return root_ + "deletes/" + segment_of(pool) + segment_of(server);
}

// Files may list the same servers in different orders, which matters only if it shows in the fingerprint.
AgreedRing ring_of(const config::Pool& pool) {
  const auto placement = std::make_shared<placement::Placement>(pool.placement, pool.servers);
  std::set<std::string> lines;
  for (uint32_t i = 0; i < pool.servers.size(); ++i) {
    const std::string part = placement->parts().empty() ? "" : fmt::format(" {}", placement->part_of(i));
    lines.insert(placement->label(i) + " " + pool.servers[i].address.text() + part);
  }
  const uint32_t copies = std::min(pool.copies, placement->most_copies());
  const bool fails_over = pool.failover == config::Failover::next;
  const std::string facts =
      fmt::format("{} {} {}\n{}", placement->fingerprint(), copies, fails_over, fmt::join(lines, "\n"));
  return {fmt::format("{:016x}", XXH3_64bits(facts.data(), facts.size())), {placement, copies}, fails_over};
}

std::string encode(const View& view) {
  json::object pools;
  for (const auto& [name, pool] : view.pools) pools[name] = pool_to_json(pool);
  json::object fields{{"founded", view.founded}, {"number", view.number}, {"pools", std::move(pools)}};
  if (!view.routes.is_empty() || view.routes.edits > 0) fields["routes"] = routes_to_json(view.routes);
  return versioned(std::move(fields));
}

View Reader::view(std::string_view text) {
  return read_versioned(text, [this](const json::value& value) {
    View view{value.at("founded").to_number<int64_t>(), value.at("number").to_number<uint64_t>()};
    require_saved(view.number >= 1 && view.number < uint64_t{1} << 62, "it has a bad number");
    for (const auto& pool : value.at("pools").as_object())
      view.pools[pool.key()] = pool_from_json(pool.value(), rings_);
    if (const json::value* routes = value.as_object().if_contains("routes"))
      view.routes = routes_from_json(*routes);
    return view;
  });
}

std::string encode(const Record& record) {
  json::object pools;
  for (const auto& [name, vote] : record.pools) {
    pools[name] = {{"ring_id", vote.ring_id},
                   {"ring", vote.ring ? agreed_ring_to_json(*vote.ring) : json::value()},
                   {"unreachable", list_of(vote.unreachable)},
                   {"owes", vote.owes},
                   {"rebalancing", vote.is_rebalancing},
                   {"swept", vote.swept ? json::value(*vote.swept) : json::value()}};
    if (vote.is_leaving) pools[name].as_object()["leaving"] = json::object{{"released", vote.is_released}};
    if (vote.handed_over > 0) pools[name].as_object()["handed_over"] = vote.handed_over;
  }
  json::object routes;
  for (const auto& [name, vote] : record.routes)
    routes[name] = {{"id", vote.id},
                    {"table", vote.routes ? pool_routes_to_json(*vote.routes) : json::value()}};
  json::object fields{{"name", record.name},
                      {"lease", record.lease.count()},
                      {"applied", record.applied},
                      {"pools", std::move(pools)}};
  if (!routes.empty()) fields["routes"] = std::move(routes);
  return versioned(std::move(fields));
}

Record Reader::record(std::string_view text) {
  return read_versioned(text, [this](const json::value& value) {
    Record record{std::string(value.at("name").as_string()),
                  config::Duration(value.at("lease").to_number<uint32_t>()),
                  value.at("applied").to_number<uint64_t>()};
    for (const auto& pool : value.at("pools").as_object()) {
      const json::value& saved = pool.value();
      Vote& vote = record.pools[pool.key()];
      vote.ring_id = saved.at("ring_id").as_string();
      if (!saved.at("ring").is_null()) vote.ring = agreed_ring_from_json(saved.at("ring"), rings_);
      require_saved(!vote.ring || vote.ring->id == vote.ring_id, "it asks for two rings");
      vote.unreachable = texts_in(saved.at("unreachable"));
      vote.owes = saved.at("owes").as_bool();
      vote.is_rebalancing = saved.at("rebalancing").as_bool();
      if (!saved.at("swept").is_null()) vote.swept = saved.at("swept").to_number<uint64_t>();
      vote.is_leaving = saved.as_object().contains("leaving");
      vote.is_released = vote.is_leaving && saved.at("leaving").at("released").as_bool();
      if (saved.as_object().contains("handed_over"))
        vote.handed_over = saved.at("handed_over").to_number<uint64_t>();
    }
    if (!value.as_object().contains("routes")) return record;
    for (const auto& pool : value.at("routes").as_object()) {
      RouteVote& vote = record.routes[pool.key()] = {std::string(pool.value().at("id").as_string())};
      if (!pool.value().at("table").is_null()) vote.routes = pool_routes_from_json(pool.value().at("table"));
      require_saved(!vote.routes || vote.routes->id == vote.id, "it asks for two sets of routes");
    }
    return record;
  });
}

std::string encode(const Note& note) {
  return versioned(
      {{"pool", note.pool}, {"server", note.server}, {"kind", kNoteNames[static_cast<size_t>(note.kind)]}});
}

Note Reader::note(std::string_view text) {
  return read_versioned(text, [](const json::value& value) {
    return Note{std::string(value.at("pool").as_string()), std::string(value.at("server").as_string()),
                static_cast<Note::Kind>(index_among(kNoteNames, value.at("kind")))};
  });
}

std::string encode(const Deletes& deletes) {
  json::array keys;
  for (const std::string& key : deletes.keys) keys.emplace_back(protocol::percent_encoded(key));
  return versioned({{"keys", std::move(keys)}});
}

Deletes Reader::deletes(std::string_view text) {
  return read_versioned(text, [](const json::value& value) {
    Deletes deletes{texts_in(value.at("keys"))};
    for (std::string& key : deletes.keys) {
      key = protocol::percent_decoded(key);
      require_saved(!key.empty() && key.size() <= protocol::kMaxKey, "it has a bad key");
    }
    return deletes;
  });
}

std::string encode(const Roll& roll) {
  json::array lines;
  for (const Roll::Line& line : roll.lines)
    lines.push_back(
        json::object{{"name", line.name}, {"differs", list_of(line.differs)}, {"alive", line.is_alive}});
  return versioned({{"leader", roll.leader},
                    {"members", roll.members},
                    {"members_differing", roll.members_differing},
                    {"lines", std::move(lines)},
                    {"waiting_for", list_of(roll.waiting_for)}});
}

Roll Reader::roll(std::string_view text) {
  return read_versioned(text, [](const json::value& value) {
    Roll roll{.leader = std::string(value.at("leader").as_string()),
              .members = value.at("members").to_number<size_t>(),
              .members_differing = value.at("members_differing").to_number<size_t>(),
              .waiting_for = texts_in(value.at("waiting_for"))};
    for (const json::value& line : value.at("lines").as_array()) {
      roll.lines.push_back({std::string(line.at("name").as_string()), texts_in(line.at("differs")),
                            line.at("alive").as_bool()});
    }
    return roll;
  });
}

std::string encode(Alive /*alive*/) { return versioned({}); }

}  // namespace mcring::cluster
