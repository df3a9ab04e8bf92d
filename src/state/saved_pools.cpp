#include "state/saved_pools.h"

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "state/saved_rings.h"
#include "state/saved_routes.h"
#include "topology/route_edits.h"

namespace mcring {
namespace {

namespace json = boost::json;

// A pool's windows and gains name its rings by their places in one list, and its servers by their ids.
class PoolWriter {
 public:
  PoolWriter(const PoolSnapshot& pool, const journal::WallClock& clock) : pool_(pool), clock_(clock) {}

  json::value write(Time now) {
    const config::Discovery& source = pool_.settings.discover;
    const Time flush_due = pool_.state->flush_due;
    json::object saved{{"name", pool_.settings.name},
                       {"discover", source.is_used() ? address_to_json(source.name) : json::value()},
                       {"ring", number_of(pool_.placement)},
                       {"copies", pool_.copies},
                       {"members", ids_of(pool_.servers)},
                       {"has_had_replicas", pool_.has_had_replicas},
                       {"has_lost_its_past", pool_.has_lost_its_past || pool_.state->has_missed_deletes},
                       {"clients_choose_cas", pool_.state->clients_choose_cas.load()},
                       {"flush_due", flush_due > now ? clock_.to_unix(flush_due) : 0}};
    saved["listen"] =
        list_of(pool_.settings.listen, [](const auto& it) { return address_to_json(it.address); });
    saved["departed"] = list_of(pool_.departed, [](const auto& it) { return json::value(it.first); });
    saved["windows"] = list_of(pool_.previous_rings, [this](const auto& it) { return window(it); });
    saved["servers"] = list_of(servers_, [this](const auto& it) { return server(*it.second); });
    saved["rings"] = std::move(rings_);
    return saved;
  }

 private:
  static json::array list_of(const auto& items, const auto& write) {
    json::array list;
    for (const auto& item : items) list.push_back(write(item));
    return list;
  }

  json::value number_of(const std::shared_ptr<const placement::Placement>& ring) {
    if (!ring) return nullptr;
    const auto [entry, is_new] = ring_numbers_.emplace(ring.get(), rings_.size());
    if (is_new) rings_.push_back(ring_to_json(*ring));
    return entry->second;
  }

  json::array ids_of(const Servers& servers) {
    for (const auto& server : servers) servers_[server->repair.id()] = server.get();
    return list_of(servers, [](const auto& server) { return server->repair.id(); });
  }

  json::value window(const PreviousRing& ring) {
    Servers scanned = ring.servers;
    std::erase_if(scanned, [&ring](const auto& server) { return !ring.scanned.contains(server.get()); });
    return json::object{{"ring", number_of(ring.placement)},
                        {"copies", ring.copies},
                        {"members", ids_of(ring.servers)},
                        {"scanned", ids_of(scanned)},
                        {"ended", clock_.to_unix(ring.ended)}};
  }

  json::value server(const Server& server) {
    const auto layout = [this](const RingLayout& ring) {
      return json::object{{"ring", number_of(ring.placement)}, {"copies", ring.copies}};
    };
    const auto gain = [&](const Gain& it) {
      return json::object{{"fence", it.fence->cas()}, {"before", list_of(it.before, layout)}};
    };
    const auto gains = pool_.gains.find(&server);
    return json::object{
        {"id", server.repair.id()},
        {"address", address_to_json(server.address)},
        {"has_leftovers", server.leftovers.may_exist()},
        {"was_skipped", server.was_skipped.load()},
        {"gains", gains == pool_.gains.end() ? json::array() : list_of(*gains->second, gain)}};
  }

  const PoolSnapshot& pool_;
  const journal::WallClock& clock_;
  json::array rings_;
  std::map<const placement::Placement*, size_t> ring_numbers_;
  std::map<journal::ServerId, const Server*> servers_;
};

class PoolReader {
 public:
  PoolReader(const Planner& planner, Time now) : planner_(planner), now_(now) {}

  void read(const json::value& saved, SavedPools& into) {
    config::Pool& settings = pool_.settings;
    settings.name = saved.at("name").as_string();
    for (const json::value& it : saved.at("listen").as_array())
      settings.listen.push_back({address_from_json(it)});
    if (!saved.at("discover").is_null()) settings.discover.name = address_from_json(saved.at("discover"));
    pool_.state = std::make_shared<PoolState>(planner_.threads, planner_.journal);
    pool_.state->clients_choose_cas = saved.at("clients_choose_cas").as_bool();
    if (saved.at("flush_due") != 0) pool_.state->flush_due = time_of(saved.at("flush_due"));
    pool_.has_had_replicas = saved.at("has_had_replicas").as_bool();
    pool_.has_lost_its_past = saved.at("has_lost_its_past").as_bool();
    for (const json::value& it : saved.at("departed").as_array())
      pool_.departed[std::string(it.as_string())] = {now_};
    for (const json::value& it : saved.at("rings").as_array()) rings_.push_back(ring_from_json(it));
    for (const json::value& it : saved.at("servers").as_array()) read_server(it);
    for (const json::value& it : saved.at("windows").as_array()) read_window(it);
    pool_.is_recovered = true;
    pool_.edits = pool_.previous_rings.empty() ? 0 : 1;

    const RingLayout present = layout_of(saved);
    pool_.placement = present.placement;
    pool_.copies = present.copies;
    pool_.servers = members_of(saved, present, 0);
    if (pool_.placement) {
      settings.placement = pool_.placement->spec();
      settings.servers = pool_.placement->members();
    }
    require_saved(pool_.has_owners() || pool_.previous_rings.empty(), "a pool has windows and no ring");
    pool_.titles = titles_of(settings.servers);
    index_servers(pool_);

    const std::set known(pool_.known.begin(), pool_.known.end());
    std::set<std::string> addresses;
    for (const auto& [id, server] : servers_) {
      if (!known.contains(server)) continue;
      require_saved(addresses.insert(server->address.text()).second, "a pool has one server twice");
      require_saved(into.servers.emplace(id, server).second, "two pools have one id");
    }
    into.topology.push_back(std::make_shared<PoolSnapshot>(std::move(pool_)));
  }

 private:
  Time time_of(const json::value& saved) const {
    return planner_.journal->clock.from_unix(saved.to_number<int64_t>());
  }

  RingLayout layout_of(const json::value& saved) const {
    const json::value& number = saved.at("ring");
    RingLayout layout{number.is_null() ? nullptr : rings_.at(number.to_number<size_t>()),
                      saved.at("copies").to_number<uint32_t>()};
    require_saved(layout.placement ? fits_copies(*layout.placement, layout.copies) : layout.copies == 1,
                  "a ring has a bad number of copies");
    return layout;
  }

  Servers servers_of(const json::value& ids) const {
    Servers servers;
    for (const json::value& id : ids.as_array())
      servers.push_back(servers_.at(id.to_number<journal::ServerId>()));
    return servers;
  }

  // Also gives each server the title that it has in this ring.
  Servers members_of(const json::value& saved, const RingLayout& ring, size_t without_ring) const {
    Servers servers = servers_of(saved.at("members"));
    require_saved(servers.size() == (ring.placement ? ring.placement->members().size() : without_ring),
                  "a ring has the wrong number of servers");
    for (size_t i = 0; i < servers.size(); ++i) {
      const placement::Member member =
          ring.placement ? ring.placement->members()[i] : placement::Member{servers[i]->address};
      require_saved(member.address == servers[i]->address, "a ring has the wrong server");
      servers[i]->configure(pool_.settings, &member);
    }
    return servers;
  }

  // Leftovers count as stored just now. The clock may have been set since, and an earlier time could make a
  // server's restart seem to have removed them.
  void read_server(const json::value& saved) {
    const auto server = std::make_shared<Server>(address_from_json(saved.at("address")), pool_.state,
                                                 planner_.threads, planner_.wake_monitor);
    require_saved(servers_.emplace(saved.at("id").to_number<journal::ServerId>(), server).second,
                  "two servers have one id");
    server->was_skipped = saved.at("was_skipped").as_bool();
    Gains gains;
    for (const json::value& it : saved.at("gains").as_array()) {
      Gain gain{.fence = std::make_shared<Fence>(it.at("fence").to_number<uint64_t>())};
      for (const json::value& ring : it.at("before").as_array()) {
        gain.before.push_back(layout_of(ring));
        require_saved(gain.before.back().placement != nullptr, "a gain has no ring");
      }
      if (!gain.fence->is_lifted()) gains.push_back(std::move(gain));
    }
    if (saved.at("has_leftovers").as_bool() || !gains.empty()) server->leftovers.mark(now_);
    for (const Gain& gain : gains) server->leftovers.raise(gain.fence);
    if (!gains.empty()) pool_.gains[server.get()] = std::make_shared<Gains>(std::move(gains));
  }

  void read_window(const json::value& saved) {
    const RingLayout layout = layout_of(saved);
    require_saved(!layout.placement || layout.placement->spec().dialect->method != placement::Method::random,
                  "a window has a random ring");
    PreviousRing& ring = pool_.previous_rings.emplace_back(
        PreviousRing{layout.placement, members_of(saved, layout, 1), layout.copies,
                     std::min(time_of(saved.at("ended")), now_)});
    for (const auto& server : servers_of(saved.at("scanned"))) ring.scanned.insert(server.get());
  }

  const Planner& planner_;
  const Time now_;
  PoolSnapshot pool_;
  std::vector<std::shared_ptr<const placement::Placement>> rings_;
  std::map<journal::ServerId, std::shared_ptr<Server>> servers_;
};

}  // namespace

std::string pools_to_json(const Topology& topology, const journal::WallClock& clock, Time now) {
  json::array pools;
  for (const auto& pool : topology) pools.push_back(PoolWriter(*pool, clock).write(now));
  routing::History routes = *topology.routes;
  routes.shift_times(clock.to_unix(now) - in_milliseconds(now));
  return json::serialize(json::object{{"pools", std::move(pools)}, {"routes", routes_to_json(routes)}});
}

SavedPools pools_from_json(std::string_view text, const Planner& planner, Time now) {
  json::parse_options options;
  options.allow_invalid_utf8 = true;  // The path of a Unix socket may be any bytes.
  const json::value whole = json::parse(text, {}, options);
  SavedPools saved;
  // Version 1 has the list of pools alone.
  for (const json::value& pool : (whole.is_array() ? whole : whole.at("pools")).as_array())
    PoolReader(planner, now).read(pool, saved);
  if (whole.is_array()) return saved;
  routing::History routes = routes_from_json(whole.at("routes"));
  routes.shift_times(in_milliseconds(now) - planner.journal->clock.to_unix(now));
  // A proxy that was a cluster's member may have stopped in the middle of an edit.
  while (routes.stage != Stage::settled) routes.advance([](const std::string&) { return routing::Names(); });
  saved.topology.routes = std::make_shared<routing::History>(std::move(routes));
  return saved;
}

}  // namespace mcring
