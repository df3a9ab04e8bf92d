#include "config/pool_keys.h"

#include <fmt/ranges.h>

#include "config/addresses.h"
#include "config/consistency.h"
#include "config/pool_links.h"

namespace mcring::config {
namespace {

using placement::kRingModes;
using placement::kServerOrders;
using placement::Member;
using placement::Spec;

template <typename Row>
std::vector<std::string_view> names_of(std::span<const Row> rows) {
  std::vector<std::string_view> names;
  for (const Row& row : rows) names.push_back(row.name);
  return names;
}

void read_listen(const Node& list, Pool& pool, const Place& place) {
  for_each_item(list, place, [&pool](const Node& node, const Place& item) {
    pool.listen.push_back(read_listener(scalar(node), item.format));
    pool.listen.back().mark = node.mark;
  });
}

std::string show_listen(const Pool& pool) {
  std::vector<std::string> items;
  for (const Listener& listener : pool.listen) items.push_back(show_listener(listener));
  return fmt::format(fmt::runtime(items.size() > 1 ? "[{}]" : "{}"), fmt::join(items, ", "));
}

KeyTable<Member> member_keys(Weights weights) {
  return {
      {"address",
       [weights](const Node& node, Member& member, const Place& place) {
         const Member written = read_member(scalar(node), place.format, weights);
         if (written.written_weight() != 1 || !written.name.empty()) {
           throw BadValue{"this takes only an address; move the rest to the keys weight and name"};
         }
         member.address = written.address;
       }},
      {"weight", [weights](const Node& node, Member& member,
                           const Place&) { read_weight(scalar(node), weights, member); }},
      value_key("name", &Member::name, read_name, show_text),
  };
}

void read_servers(const Node& list, Pool& pool, const Place& place) {
  if (list.items.size() > placement::kMaxServers) {
    throw BadValue{fmt::format("{} servers are too many; a pool can have {}", list.items.size(),
                               placement::kMaxServers)};
  }
  const Weights weights =
      pool.placement.dialect->method == placement::Method::weighted_ch3 ? Weights::chances : Weights::whole;
  const KeyTable<Member> keys = member_keys(weights);
  for_each_item(list, place, [&](const Node& node, const Place& item) {
    Member member;
    if (node.kind == Node::Kind::map) {
      if (node.find("address") == nullptr) {
        throw BadValue{
            "a server needs an address; write host:port without a space, or {address: \"host:port\"}"};
      }
      const size_t errors = item.report.error_count();
      read_keys(node, keys, member, item);
      if (item.report.error_count() > errors) return;
    } else {
      member = read_member(scalar(node), item.format, weights);
      if (item.format == Format::native && member.name.find(':') != std::string::npos) {
        item.warn(node.mark, fmt::format("{} is taken as this server's name; put a comma before it if it is "
                                         "another server, or else write {{address: ..., name: ...}}",
                                         in_quotes(member.name)));
      }
    }
    pool.servers.push_back(std::move(member));
    pool.server_marks.push_back(node.mark);
  });
}

uint32_t read_copies(std::string_view text) {
  const uint32_t copies = read_count_or("all", text, kMaxCopies);
  return copies == 0 ? kAllCopies : copies;
}

uint32_t read_write_acks(std::string_view text) {
  try {
    return text == "all" ? kAllCopies : read_count_or("majority", text, kMaxCopies);
  } catch (const BadValue& bad) {
    throw BadValue{bad.message + ", or all"};
  }
}

std::string show_copies(uint32_t count) {
  if (count == kAllCopies) return "all";
  return count == 0 ? "majority" : std::to_string(count);
}

std::optional<bool> read_bool_or_auto(std::string_view text) {
  try {
    return text == "auto" ? std::nullopt : std::optional(read_bool(text));
  } catch (const BadValue& bad) {
    throw BadValue{bad.message + ", or auto"};
  }
}

const placement::Dialect* read_dialect(std::string_view name) {
  const placement::Dialect* dialect = placement::find_dialect(name);
  return dialect != nullptr ? dialect
                            : &placement::dialects()[read_choice(name, names_of(placement::dialects()))];
}

const placement::KeyHash* read_hash(std::string_view name) {
  return &placement::key_hashes()[read_choice(name, names_of(placement::key_hashes()))];
}

double read_max_load(std::string_view text) {
  return read_decimal(text, placement::kLeastMaxLoad, placement::kMostMaxLoad);
}

// Weights and some defaults depend on the placement, wherever its line is. Its own row reports a bad one.
void start_from_placement(const Node& node, Pool& pool) {
  const Node* name = node.find("placement");
  if (const placement::Dialect* dialect = name != nullptr ? placement::find_dialect(name->text) : nullptr)
    pool.placement = Spec{dialect};
}

Key<Pool> exact_text_key(std::string_view name, std::string Spec::*field) {
  return {name,
          [=](const Node& node, Pool& pool, const Place&) { pool.placement.*field = read_exact_text(node); },
          [=](const Pool& pool) {
            return (pool.placement.*field).empty() ? "" : show_text(pool.placement.*field);
          }};
}

// They go beside the other keys of `replicas`, since a section is written in one piece.
KeyTable<Pool> with_link_keys(KeyTable<Pool> table) {
  const KeyTable<Pool> links = link_keys();
  const auto last = std::ranges::find(table, "replicas.read_from", &Key<Pool>::name);
  table.insert(last + 1, links.begin(), links.end());
  return table;
}

void note_written_keys(const Node& node, Pool& pool) {
  for (const Node::Entry& entry : node.entries) {
    pool.written.insert(entry.key);
    for (const Node::Entry& inner : entry.value.entries) {
      if (entry.key != "prefixes") pool.written.insert(entry.key + "." + inner.key);
    }
  }
}

}  // namespace

const KeyTable<Pool>& pool_keys() {
  static const KeyTable<Pool> table = with_link_keys({
      {"listen", read_listen, show_listen},
      {"servers", read_servers},
      within(&Pool::discover, value_key("discover.name", &Discovery::name, read_plain_address,
                                        [](const placement::Address& name) {
                                          return name.host.empty()
                                                     ? ""
                                                     : show_text(name.host.starts_with('_') ? name.host
                                                                                            : name.text());
                                        })),
      within(&Pool::discover, duration_key("discover.interval", &Discovery::interval, 10ms, 24h)),
      within(&Pool::discover, duration_key("discover.grace", &Discovery::grace, 0s, 30 * 24h)),
      within(&Pool::discover,
             value_key("discover.resolver", &Discovery::resolver, read_resolver,
                       [](const auto& resolver) { return resolver ? show_text(resolver->text()) : ""; })),
      within(&Pool::placement, value_key("placement", &Spec::dialect, read_dialect,
                                         [](const placement::Dialect* dialect) { return dialect->name; })),
      within(&Pool::placement,
             value_key("hash", &Spec::hash, read_hash,
                       [](const placement::KeyHash* hash) { return hash != nullptr ? hash->name : ""; })),
      {"hash_tag",
       [](const Node& node, Pool& pool, const Place&) { pool.placement.hash_tag = read_hash_tag(node); },
       [](const Pool& pool) {
         return pool.placement.hash_tag.empty() ? "" : show_text(pool.placement.hash_tag);
       }},
      exact_text_key("hash_stop", &Spec::hash_stop),
      exact_text_key("hash_salt", &Spec::hash_salt),
      {"hash_seed",
       [](const Node& node, Pool& pool, const Place&) { pool.placement.hash_seed = read_exact_text(node); },
       [](const Pool& pool) { return pool.placement.hash_seed ? show_text(*pool.placement.hash_seed) : ""; }},
      within(&Pool::placement, bool_key("hash_routing_prefix", &Spec::hashes_routing_prefix)),
      within(&Pool::placement,
             choice_key("ring_mode", &Spec::ring_mode, {kRingModes.begin(), kRingModes.end()})),
      within(&Pool::placement,
             choice_key("server_order", &Spec::server_order, {kServerOrders.begin(), kServerOrders.end()})),
      within(&Pool::placement, value_key("max_load", &Spec::max_load, read_max_load,
                                         [](double load) { return fmt::to_string(load); })),
      within(&Pool::placement, count_key("vnodes", &Spec::vnodes, 1, 100'000)),
      within(&Pool::placement,
             choice_key("label_format", &Spec::label_format, {"spymemcached", "libmemcached"})),
      within(&Pool::placement, choice_key("key_type", &Spec::key_type, {"str", "bytes"})),
      duration_key("timeout", &Pool::timeout, 1ms, 24h),
      size_key("max_value", &Pool::max_value, 1, kGiB),
      bool_key("allow_flush", &Pool::allow_flush),
      bool_key("allow_key_listing", &Pool::allow_key_listing),
      value_key("server_meta", &Pool::server_meta, read_bool_or_auto,
                [](std::optional<bool> speaks) { return speaks ? fmt::to_string(*speaks) : "auto"; }),
      choice_key("read_errors", &Pool::read_errors, {"miss", "error"}),
      choice_key("failover", &Pool::failover, {"next", "none"}),
      duration_key("failover_ttl", &Pool::failover_ttl, 0s, 30 * 24h),
      count_key("health.eject_after", &Pool::eject_after, 1, UINT32_MAX),
      duration_key("health.probe_interval", &Pool::probe_interval, 1ms, 1h),
      duration_key("health.idle_probe", &Pool::idle_probe, 0s, 1h),
      size_key("repair.max_size", &Pool::repair_max_size, 0, 1024 * kGiB),
      choice_key("repair.on_overflow", &Pool::on_overflow, {"stay_out", "flush", "serve_stale"}),
      duration_key("handover.window", &Pool::handover_window, 0s, 30 * 24h),
      duration_key("handover.lead_time", &Pool::lead_time, 0s, 1h),
      bool_key("handover.rebalance", &Pool::rebalance),
      size_key("handover.rate", &Pool::rebalance_rate, 1000, 1024 * kGiB),
      value_key("replicas.copies", &Pool::copies, read_copies, show_copies),
      value_key("replicas.write_acks", &Pool::write_acks, read_write_acks, show_copies),
      count_key("replicas.read_acks", &Pool::read_acks, 1, kMaxCopies),
      choice_key("replicas.read_from", &Pool::read_from, {"first", "least_loaded"}),
      duration_key("hot_keys.cache_ttl", &Pool::cache_ttl, 0s, 1h),
      size_key("hot_keys.cache_size", &Pool::cache_size, 0, 1024 * kGiB),
      bool_key("hot_keys.show", &Pool::show_hot_keys),
      file_key("tls.cert", &Pool::tls_cert),
      file_key("tls.key", &Pool::tls_key),
      file_key("tls.client_ca", &Pool::tls_client_ca),
      file_key("auth.file", &Pool::auth_file),
      bool_key("server_tls.enabled", &Pool::server_tls),
      file_key("server_tls.ca", &Pool::server_tls_ca),
      value_key("server_tls.name", &Pool::server_tls_name, read_name,
                [](const std::string& name) { return name.empty() ? "" : show_text(name); }),
      bool_key("server_tls.verify", &Pool::server_tls_verify),
      file_key("server_tls.cert", &Pool::server_tls_cert),
      file_key("server_tls.key", &Pool::server_tls_key),
      file_key("server_auth.file", &Pool::server_auth_file),
      count_key("backlog", &Pool::backlog, 1, INT32_MAX),
      bool_key("tcp_keepalive", &Pool::tcp_keepalive),
      bool_key("reuse_port", &Pool::reuse_port),
      bool_key("preconnect", &Pool::preconnect),
  });
  return table;
}

const Key<Pool>& pool_key(std::string_view name) {
  return *std::ranges::find(pool_keys(), name, &Key<Pool>::name);
}

Pool pool_defaults(const Cluster& cluster) {
  Pool pool;
  if (cluster.is_used()) {
    pool.on_overflow = OnOverflow::flush;
    pool.write_acks = kAllCopies;
  }
  return pool;
}

std::vector<std::string> placement_lines(const Spec& spec) {
  Pool pool;
  pool.placement = spec;
  Pool defaults;
  defaults.placement = Spec{spec.dialect};
  std::vector<std::string> lines{fmt::format("placement: {}", spec.dialect->name)};
  for (const Key<Pool>& key : pool_keys()) {
    if (key.show && key.show(pool) != key.show(defaults))
      lines.push_back(fmt::format("{}: {}", key.name, key.show(pool)));
  }
  return lines;
}

void read_pool(const Node::Entry& entry, const KeyTable<Pool>& table, Pool defaults, Config& config,
               const Place& parent, Hint hint) {
  parent.attempt(entry.mark, [&] {
    Pool pool = std::move(defaults);
    pool.name = read_name(entry.key);
    pool.mark = entry.mark;
    const Place place = parent.below(pool.name);
    if (parent.format == Format::native) start_from_placement(entry.value, pool);
    read_keys(entry.value, table, pool, place, hint);
    note_written_keys(entry.value, pool);
    if (entry.value.kind == Node::Kind::map) check_pool(pool, entry.value, place);
    config.pools.push_back(std::move(pool));
  });
}

}  // namespace mcring::config
