#include "config/keys.h"

#include <fmt/ranges.h>

#include <filesystem>

#include "config/addresses.h"
#include "config/consistency.h"

namespace mcring::config {
namespace {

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

void read_pools(const Node& node, Config& config, const Place& place) {
  if (node.entries.empty())
    throw BadValue{"there is no pool; add one, such as \"main:\" with listen and servers below it"};
  const Pool defaults = pool_defaults(config.cluster);
  for (const Node::Entry& entry : node.entries)
    read_pool(entry, pool_keys(), defaults, config, place, native_hint);
}

}  // namespace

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
