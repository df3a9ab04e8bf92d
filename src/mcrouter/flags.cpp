#include "mcrouter/flags.h"

#include <fmt/format.h>

#include <filesystem>
#include <functional>

#include "config/addresses.h"
#include "config/values.h"

namespace mcring::mcrouter {
namespace {

using config::BadValue;
using ReadFlag = std::function<void(std::string_view, Flags&)>;

struct Flag {
  std::string_view name;
  char letter;  // 0 if it has none
  bool takes_value;
  ReadFlag read;
  std::string_view why_unused;
};

Flag valued(std::string_view name, char letter, ReadFlag read) {
  return {name, letter, true, std::move(read)};
}

Flag toggle(std::string_view name, bool Flags::*field, bool value) {
  return {name, 0, false, [=](std::string_view, Flags& flags) { flags.*field = value; }};
}

Flag unused(std::string_view name, char letter, std::string_view why) {
  return {name, letter, true, {}, why};
}

ReadFlag text_into(std::string Flags::*field) {
  return [=](std::string_view text, Flags& flags) { flags.*field = text; };
}

// A native file's paths start from its own folder, and mcrouter's from where it was started.
ReadFlag path_into(std::string Flags::*field) {
  return [=](std::string_view text, Flags& flags) {
    flags.*field = std::filesystem::absolute(config::read_name(text));
  };
}

ReadFlag count_into(uint32_t Flags::*field, uint32_t most) {
  return [=](std::string_view text, Flags& flags) { flags.*field = config::read_count(text, 1, most); };
}

ReadFlag milliseconds_into(config::Duration Flags::*field) {
  return [=](std::string_view text, Flags& flags) {
    flags.*field = config::Duration(config::read_count(text, 0, 86'400'000));
  };
}

std::vector<std::string_view> between_commas(std::string_view text) {
  std::vector<std::string_view> items;
  for (size_t start = 0; start <= text.size(); start += items.back().size() + 1)
    items.push_back(text.substr(start, text.find(',', start) - start));
  return items;
}

ReadFlag ports_into(std::vector<uint16_t> Flags::*field) {
  return [=](std::string_view text, Flags& flags) {
    for (const std::string_view port : between_commas(text))
      (flags.*field).push_back(static_cast<uint16_t>(config::read_count(port, 1, 65535, "port")));
  };
}

void read_hosts(std::string_view text, Flags& flags) {
  for (const std::string_view host : between_commas(text)) {
    const bool needs_brackets = host.find(':') != std::string_view::npos && !host.starts_with('[');
    flags.hosts.push_back(
        config::read_plain_address(needs_brackets ? fmt::format("[{}]", host) : std::string(host)).host);
  }
}

void refuse_splitting(std::string_view text, Flags&) {
  if (text == "0") return;
  throw BadValue{
      "mcring cannot read values that mcrouter has split; raise memcached's -I, run mcrouter without this "
      "flag until those items have expired, and convert then"};
}

const std::vector<Flag>& known_flags() {
  constexpr std::string_view kProbes =
      "a server that is out is probed each second, or at health.probe_interval";
  constexpr std::string_view kLimits = "max_memory and max_connections limit what is under way";
  constexpr std::string_view kNoSpool =
      "missed deletes are kept in memory, or in state_dir, and mcring delivers them itself";
  constexpr std::string_view kStats = "statistics come from `stats` and the admin port";
  constexpr std::string_view kWatching = "watch_config looks at the file twice a second";
  static const std::vector<Flag> table = {
      valued("config", 0, text_into(&Flags::config)),
      valued("config-file", 'f', text_into(&Flags::config_file)),
      valued("config-str", 0, text_into(&Flags::config_text)),
      valued("port", 'p', ports_into(&Flags::ports)),
      valued("ssl-port", 0, ports_into(&Flags::tls_ports)),
      valued("listen-addresses", 0, read_hosts),
      valued("route-prefix", 'R',
             [](std::string_view text, Flags& flags) { flags.route_prefix = read_routing_prefix(text); }),
      toggle("send-invalid-route-to-default", &Flags::sends_invalid_route_to_default, true),
      valued("num-proxies", 0, count_into(&Flags::threads, 256)),
      valued("server-timeout", 't', milliseconds_into(&Flags::server_timeout)),
      valued("cross-region-timeout-ms", 0, milliseconds_into(&Flags::cross_region_timeout)),
      valued("cross-cluster-timeout-ms", 0, milliseconds_into(&Flags::cross_cluster_timeout)),
      valued("timeouts-until-tko", 0, count_into(&Flags::timeouts_until_tko, UINT32_MAX)),
      toggle("disable-miss-on-get-errors", &Flags::misses_on_get_errors, false),
      toggle("enable-flush-cmd", &Flags::allows_flush, true),
      toggle("disable-reload-configs", &Flags::reloads, false),
      valued("pem-cert-path", 0, path_into(&Flags::cert)),
      valued("pem-key-path", 0, path_into(&Flags::key)),
      valued("pem-ca-path", 0, path_into(&Flags::ca)),
      toggle("ssl-verify-peers", &Flags::verifies_peers, true),
      valued("big-value-split-threshold", 0, refuse_splitting),
      unused("probe-timeout-initial", 'r', kProbes),
      unused("probe-timeout-max", 0, kProbes),
      unused("log-path", 'L', "give mcring -o FILE"),
      unused("stats-root", 0, kStats),
      unused("debug-fifo-root", 0, kStats),
      unused("async-dir", 'a', kNoSpool),
      {"asynclog-disable", 0, false, {}, kNoSpool},
      unused("file-observer-poll-period-ms", 0, kWatching),
      unused("file-observer-sleep-before-update-ms", 0, kWatching),
      unused("reset-inactive-connection-interval", 0, "connections to servers stay open"),
      unused("keepalive-count", 0, "timeout notices a server that has gone"),
      unused("max-client-outstanding-reqs", 0, kLimits),
      unused("proxy-max-inflight-requests", 0, kLimits),
  };
  return table;
}

const Flag& find_flag(std::string_view name) {
  std::vector<std::string> names;
  for (const Flag& flag : known_flags()) {
    names.push_back(fmt::format("--{}", flag.name));
    if (name == names.back() || (flag.letter != 0 && name == std::string{'-', flag.letter})) return flag;
  }
  const std::string advice = config::suggest(name, {names.begin(), names.end()});
  throw BadValue{fmt::format(
      "{} is not one of the flags of mcrouter that convert knows; {}", config::in_quotes(name),
      advice.starts_with("change") ? advice
                                   : "leave it out, unless it changes where keys go or how they are stored")};
}

// A value may be in the flag's own word: --port=5000, -p5000, or "-p 5000" as Helm charts pass it.
std::pair<std::string_view, std::optional<std::string_view>> split_flag(std::string_view word) {
  const size_t end = word.starts_with("--")  ? word.find_first_of("= ")
                     : word.starts_with('-') ? 2
                                             : word.size();
  if (end >= word.size()) return {word, std::nullopt};
  const bool has_separator = word[end] == '=' || word[end] == ' ';
  return {word.substr(0, end), word.substr(end + (has_separator ? 1 : 0))};
}

}  // namespace

std::string read_routing_prefix(std::string_view text) {
  std::string_view names = text;
  if (names.starts_with('/')) names.remove_prefix(1);
  if (names.ends_with('/')) names.remove_suffix(1);
  if (std::ranges::count(names, '/') != 1 || names.starts_with('/') || names.ends_with('/') ||
      names.find('*') != std::string_view::npos)
    throw BadValue{
        fmt::format("{} is not a routing prefix; write /region/cluster/", config::in_quotes(text))};
  return fmt::format("/{}/", config::read_name(names));
}

Flags read_flags(std::span<const std::string> words) {
  Flags flags;
  for (size_t i = 0; i < words.size(); ++i) {
    auto [name, value] = split_flag(words[i]);
    const Flag& flag = find_flag(name);
    try {
      if (flag.takes_value && !value && i + 1 < words.size()) value = words[++i];
      if (flag.takes_value != value.has_value())
        throw BadValue{value ? "this takes no value; remove it" : "the value is missing; give one"};
      if (flag.read) flag.read(value.value_or(""), flags);
    } catch (const BadValue& bad) {
      throw BadValue{fmt::format("{}: {}", name, bad.message)};
    }
    if (!flag.read)
      flags.notes.push_back(fmt::format("--{} is not converted: {}.", flag.name, flag.why_unused));
  }
  if (!flags.tls_ports.empty() && flags.cert.empty())
    throw BadValue{"--ssl-port needs a certificate; add --pem-cert-path"};
  if (!flags.key.empty() && flags.cert.empty())
    throw BadValue{"--pem-key-path needs its certificate; add --pem-cert-path"};
  return flags;
}

}  // namespace mcring::mcrouter
