#include "config/keys.h"

#include <fmt/ranges.h>

#include <filesystem>

#include "config/addresses.h"
#include "config/consistency.h"
#include "config/pool_links.h"

namespace mcring::config {
namespace {

using placement::kRingModes;
using placement::kServerOrders;
using placement::Member;
using placement::Spec;
constexpr size_t kMiB = size_t{1} << 20;
constexpr size_t kGiB = size_t{1} << 30;

template <typename Row>
std::vector<std::string_view> names_of(std::span<const Row> rows) {
  std::vector<std::string_view> names;
  for (const Row& row : rows) names.push_back(row.name);
  return names;
}

// A single value counts as a list of one.
void for_each_item(const Node& node, const Place& place,
                   const std::function<void(const Node&, const Place&)>& read) {
  if (node.kind != Node::Kind::list) return read(node, place);
  if (node.items.empty()) throw BadValue{"the list is empty; add at least one address"};
  for (size_t i = 0; i < node.items.size(); ++i) {
    const Place item = place.item(i);
    item.attempt(node.items[i].mark, [&] { read(node.items[i], item); });
  }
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

// 0 for `word`.
uint32_t read_count_or(std::string_view word, std::string_view text, uint32_t most) {
  try {
    return text == word ? 0 : read_count(text, 1, most);
  } catch (const BadValue& bad) {
    throw BadValue{fmt::format("{}, or {}", bad.message, word)};
  }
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

// "a.b.c" gives "a: {b: {c: ...}}".
std::string nested(std::string_view key) {
  const size_t dot = key.find('.');
  if (dot == std::string_view::npos) return fmt::format("{}: ...", key);
  return fmt::format("{}: {{{}}}", key.substr(0, dot), nested(key.substr(dot + 1)));
}

std::string native_hint(std::string_view key) {
  constexpr std::string_view kTwemproxy[] = {"distribution",         "auto_eject_hosts",
                                             "server_failure_limit", "server_retry_timeout",
                                             "server_connections",   "redis"};

  if (std::ranges::count(kTwemproxy, key) > 0)
    return "it is twemproxy's, and `mcring convert` translates such a file";
  if (key.find(':') != std::string_view::npos) return "put a space after the colon";
  if (!has_key(top_keys(), key) && !has_key(pool_keys(), key)) return {};
  if (key.find('.') != std::string_view::npos) return fmt::format("write it as \"{}\"", nested(key));
  return has_key(top_keys(), key) ? "move it out of the pool, to the top level"
                                  : "move it into a pool, beside listen";
}

std::string read_path(const Node& node, std::string_view of_what) {
  const std::string_view path = scalar(node);
  if (path.empty() || std::ranges::any_of(path, [](unsigned char byte) { return byte < ' '; }))
    throw BadValue{fmt::format("this takes the path of a {}", of_what)};
  return std::string(path);
}

template <typename Owner>
Key<Owner> file_key(std::string_view name, FileName Owner::*field) {
  return {name,
          [=](const Node& node, Owner& owner, const Place&) {
            owner.*field = {read_path(node, "file"), node.mark};
          },
          [=](const Owner& owner) { return (owner.*field).is_set() ? show_text((owner.*field).path) : ""; }};
}

Key<Config> cluster_key(Key<Cluster> key) {
  Key<Config> row = within(&Config::cluster, std::move(key));
  row.needs_restart = true;
  return row;
}

void read_etcd(const Node& list, Cluster& cluster, const Place& place) {
  for_each_item(list, place, [&cluster](const Node& node, const Place&) {
    cluster.etcd.push_back(read_etcd_address(scalar(node)));
  });
}

std::string show_etcd(const Cluster& cluster) {
  std::vector<std::string> items;
  for (const placement::Address& address : cluster.etcd) items.push_back(show_text(address.text()));
  return fmt::format(fmt::runtime(items.size() > 1 ? "[{}]" : "{}"), fmt::join(items, ", "));
}

std::string read_cluster_name(std::string_view text) {
  if (text.find('/') != std::string_view::npos)
    throw BadValue{fmt::format("{} becomes one part of a key in etcd; leave out the /", in_quotes(text))};
  return read_name(text);
}

Duration read_lease(std::string_view text) {
  const Duration lease = read_duration(text, 2s, 10min);
  if (lease % 1s != 0s) {
    throw BadValue{fmt::format("etcd counts whole seconds; write {}",
                               show_duration(std::chrono::ceil<std::chrono::seconds>(lease)))};
  }
  return lease;
}

// A section with files in it turns TLS on, so only there does "false" need saying.
std::string show_cluster_tls(const Cluster& cluster) {
  if (cluster.tls) return "true";
  return cluster.tls_ca.is_set() || cluster.tls_cert.is_set() ? "false" : "";
}

Key<Config> listener_key(std::string_view name, std::optional<Listener> Config::*field,
                         Listener (*read)(std::string_view, const Config&)) {
  return {name,
          [=](const Node& node, Config& config, const Place&) {
            (config.*field).emplace(read(scalar(node), config)).mark = node.mark;
          },
          [=](const Config& config) { return config.*field ? show_listener(*(config.*field)) : ""; },
          /*needs_restart=*/true};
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

void read_pools(const Node& node, Config& config, const Place& place) {
  if (node.entries.empty())
    throw BadValue{"there is no pool; add one, such as \"main:\" with listen and servers below it"};
  const Pool defaults = pool_defaults(config.cluster);
  for (const Node::Entry& entry : node.entries)
    read_pool(entry, pool_keys(), defaults, config, place, native_hint);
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

const KeyTable<Config>& top_keys() {
  static const KeyTable<Config> table = {
      {"threads",
       [](const Node& node, Config& config, const Place&) {
         config.threads = read_count_or("auto", scalar(node), 256);
       },
       [](const Config& config) { return config.threads == 0 ? "auto" : std::to_string(config.threads); },
       /*needs_restart=*/true},
      size_key("max_memory", &Config::max_memory, 4 * kMiB, 1024 * kGiB),
      count_key("max_connections", &Config::max_connections, 1, 10'000'000),
      duration_key("drain_timeout", &Config::drain_timeout, 0s, 1h),
      duration_key("dns_refresh", &Config::dns_refresh, 100ms, 24h),
      listener_key("admin", &Config::admin,
                   [](std::string_view text, const Config&) { return read_listener(text, Format::native); }),
      listener_key(
          "control", &Config::control,
          [](std::string_view text, const Config& config) { return read_control(text, config.file); }),
      {"state_dir",
       [](const Node& node, Config& config, const Place&) {
         config.state_dir = std::filesystem::path(config.file).parent_path() / read_path(node, "folder");
       },
       [](const Config& config) { return config.state_dir.empty() ? "" : show_text(config.state_dir); },
       /*needs_restart=*/true},
      bool_key("watch_config", &Config::watch_config),
      cluster_key({"cluster.etcd", read_etcd, show_etcd}),
      cluster_key(value_key("cluster.name", &Cluster::name, read_cluster_name, show_text)),
      cluster_key(value_key("cluster.lease", &Cluster::lease, read_lease, show_duration)),
      cluster_key(choice_key("cluster.on_lost_contact", &Cluster::on_lost_contact, {"serve", "miss"})),
      cluster_key({"cluster.tls.enabled", bool_key("", &Cluster::tls).read, show_cluster_tls}),
      cluster_key(file_key("cluster.tls.ca", &Cluster::tls_ca)),
      cluster_key(file_key("cluster.tls.cert", &Cluster::tls_cert)),
      cluster_key(file_key("cluster.tls.key", &Cluster::tls_key)),
      cluster_key(file_key("cluster.auth.file", &Cluster::auth_file)),
      choice_key("log.level", &Config::log_level, {"error", "warning", "info", "debug"}),
      choice_key("log.format", &Config::log_format, {"text", "json"}),
      {"pools", read_pools},
  };
  return table;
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

void read_native(Node root, Config& config, Report& report) {
  // A top-level value with an anchor may be there only for the pools to refer to.
  std::erase_if(root.entries, [](const Node::Entry& entry) {
    if (entry.key == "cluster" && entry.value.kind == Node::Kind::map) return false;
    return entry.value.anchored && std::ranges::count(top_keys(), entry.key, &Key<Config>::name) == 0;
  });
  // The pools' defaults depend on the cluster, so it is read first.
  std::stable_partition(root.entries.begin(), root.entries.end(),
                        [](const Node::Entry& entry) { return entry.key == "cluster"; });
  const Place place{report, Format::native};
  if (root.kind == Node::Kind::map) read_keys(root, top_keys(), config, place, native_hint);
  if (const Node* cluster = root.find("cluster")) {
    check_cluster(config.cluster, *cluster, place.below("cluster"));
    if (const Node* tls = cluster->find("tls"); tls != nullptr && tls->find("enabled") == nullptr)
      config.cluster.tls = true;
  }
  if (root.find("pools") == nullptr) {
    place.error(root.mark,
                "there is no \"pools:\" key; add it, with a pool that has listen and servers below it");
  }
}

}  // namespace mcring::config
