#include "mcrouter/native_file.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "config/addresses.h"
#include "config/keys.h"
#include "config/load.h"

namespace mcring::mcrouter {
namespace {

using config::show_text;

std::string listen_line(const std::vector<uint16_t>& ports, const Flags& flags) {
  std::vector<std::string> listeners;
  for (const uint16_t port : ports) {
    for (const std::string& host : flags.hosts.empty() ? std::vector<std::string>{"0.0.0.0"} : flags.hosts)
      listeners.push_back(config::show_listener({{host, port}}));
  }
  if (listeners.empty()) listeners.push_back(config::show_listener({{"127.0.0.1", 11311}}));
  return fmt::format(fmt::runtime(listeners.size() > 1 ? "listen: [{}]" : "listen: {}"),
                     fmt::join(listeners, ", "));
}

class NativeWriter {
 public:
  NativeWriter(const Entrance& entrance, const Flags& flags, Targets& targets, Findings& findings)
      : entrance_(entrance), flags_(flags), targets_(targets), findings_(findings) {}

  NativeFile write() && {
    visit(entrance_.target, /*is_served=*/true);
    share_cores();
    for (const Target* target : order_) names_[target] = unused_name(name_for(*target));

    if (flags_.threads > 0) line(0, fmt::format("threads: {}", flags_.threads));
    if (flags_.reloads) line(0, "watch_config: true");
    line(0, "pools:");
    for (const Target* target : order_) write_pool(*target);
    // TLS is for all of a pool's ports, so a second kind of port takes a second pool.
    if (!flags_.ports.empty() && !flags_.tls_ports.empty()) {
      line(1, unused_name("tls") + ":");
      write_listener(/*has_tls=*/true);
      write_replies();
      line(2, fmt::format("prefixes: {{\"\": {}}}", names_.at(entrance_.target)));
    }
    note_shared_servers();
    return std::move(file_);
  }

 private:
  void visit(const Target* target, bool is_served) {
    if (is_served) served_.insert(target);
    if (!shapes_.emplace(target, *target).second) return;
    order_.push_back(target);
    uses_tls_ |= target->shards != nullptr && target->shards->access.uses_tls;
    for (const Target* link : target->links(/*keeping_only=*/false))
      visit(link, link != target->gutter && std::ranges::count(target->zones, link) == 0);
  }

  // Pools that differ only in what follows their requests pass those to one pool, which owns the servers.
  void share_cores() {
    std::map<Target, size_t> variants;
    for (const Target* target : order_) ++variants[target->core()];
    for (const Target* target : std::vector(order_)) {
      if (*target == target->core() || variants[target->core()] == 1) continue;
      const Target* core = targets_.make(target->core(), targets_.origin_of(*target));
      shapes_[target] = {.prefixes = {{"", {core}}},
                         .also_invalidate = target->also_invalidate,
                         .mirror = target->mirror,
                         .mirror_millionths = target->mirror_millionths};
      visit(core, /*is_served=*/true);
    }
  }

  std::string name_for(const Target& target) const {
    const Target& shape = shapes_.at(&target);
    if (shape.shards != nullptr) {
      const std::string& name = shape.shards->name;
      const bool is_tame = !name.empty() && name[0] != '$' &&
                           std::ranges::all_of(name, [](char byte) { return byte > ' ' && byte <= '~'; });
      return is_tame ? name : "pool";
    }
    if (&target == entrance_.target) return "main";
    if (!shape.zones.empty()) return "replicated";
    return !shape.also_invalidate.empty() ? "broadcast" : shape.mirror != nullptr ? "mirrored" : "by-prefix";
  }

  std::string unused_name(const std::string& wanted) {
    std::string name = wanted;
    for (size_t& uses = uses_[wanted]; !taken_.insert(name).second;)
      name = fmt::format("{}-{}", wanted, ++uses + 1);
    return show_text(name);
  }

  std::string names_of(const std::vector<const Target*>& targets) const {
    std::vector<std::string> names;
    names.reserve(targets.size());
    for (const Target* target : targets) names.push_back(names_.at(target));
    return fmt::format("[{}]", fmt::join(names, ", "));
  }

  void line(size_t depth, std::string_view text) {
    file_.text.append(2 * depth, ' ').append(text).push_back('\n');
    ++lines_;
    if (file_.text.size() > config::kMaxFileSize)
      throw Refusal{{}, "the native file would be too large to load; convert this one in parts"};
  }

  void write_pool(const Target& target) {
    const Target& shape = shapes_.at(&target);
    file_.origins[lines_ + 1] = targets_.origin_of(target);
    line(1, names_.at(&target) + ":");
    if (&target == entrance_.target) write_listener(flags_.ports.empty() && !flags_.tls_ports.empty());
    const bool keeps_keys = served_.contains(&target) && shape.prefixes.empty();
    if (keeps_keys || &target == entrance_.target) write_replies();
    if (keeps_keys && shape.gutter == nullptr && !shape.fails_over_within) {
      line(2, "failover: none");
    } else if (keeps_keys) {
      line(2, "failover_ttl: " + config::show_duration(std::chrono::seconds(shape.failover_seconds)));
    }
    write_links(shape);
    if (shape.shards != nullptr) write_shards(*shape.shards);
  }

  void write_listener(bool has_tls) {
    line(2, listen_line(has_tls ? flags_.tls_ports : flags_.ports, flags_));
    if (has_tls) line(2, fmt::format("tls: {{{}}}", certificate()));
  }

  std::string certificate() const {
    return fmt::format("cert: {}{}", show_text(flags_.cert),
                       flags_.key.empty() ? "" : ", key: " + show_text(flags_.key));
  }

  void write_replies() {
    if (!flags_.allows_flush) line(2, "allow_flush: false");
    if (!flags_.misses_on_get_errors) line(2, "read_errors: error");
  }

  void write_links(const Target& shape) {
    if (shape.copies_to_all)
      line(2, fmt::format("replicas: {{copies: all, write_acks: {}}}", shape.write_acks));
    if (!shape.zones.empty()) {
      line(2,
           fmt::format("replicas: {{pools: {}, write_acks: {}{}}}", names_of(shape.zones), shape.write_acks,
                       shape.prefer != nullptr ? ", prefer: " + names_.at(shape.prefer) : ""));
    }
    if (shape.gutter != nullptr) line(2, "gutter: " + names_.at(shape.gutter));
    if (shape.warm_from != nullptr) line(2, "warm_from: " + names_.at(shape.warm_from));
    if (!shape.also_invalidate.empty()) line(2, "also_invalidate: " + names_of(shape.also_invalidate));
    if (shape.mirror != nullptr)
      line(2, fmt::format("mirror: {{pool: {}, share: {:g}%}}", names_.at(shape.mirror),
                          shape.mirror_millionths / 1e4));
    if (!shape.prefixes.empty()) line(2, "prefixes:");
    for (const auto& [prefix, branch] : shape.prefixes) {
      const std::string& pool = names_.at(branch.target);
      line(3, fmt::format("{}: {}", show_text(prefix),
                          branch.strips ? fmt::format("{{pool: {}, strip: true}}", pool) : pool));
    }
  }

  // A gutter or a zone inherits what it does not say, so each pool says how its own servers are reached.
  void write_shards(const Shards& shards) {
    placement::Spec spec = shards.spec;
    spec.hashes_routing_prefix = entrance_.strips_prefixes && !shards.access.keeps_routing_prefix;
    for (const std::string& text : config::placement_lines(spec)) line(2, text);
    line(2, "timeout: " + config::show_duration(config::Duration(shards.access.timeout_ms)));
    if (flags_.timeouts_until_tko != config::Pool().eject_after)
      line(2, fmt::format("health: {{eject_after: {}}}", flags_.timeouts_until_tko));
    if (shards.access.uses_tls) {
      line(2, fmt::format("server_tls: {{enabled: true, verify: {}{}{}}}", flags_.verifies_peers,
                          flags_.ca.empty() ? "" : ", ca: " + show_text(flags_.ca),
                          flags_.cert.empty() ? "" : fmt::format(", {}", certificate())));
      findings_.note(
          flags_.verifies_peers
              ? "A server's certificate must also have the host in its address, or server_tls.name."
              : "As in mcrouter without --ssl-verify-peers, servers' certificates are not checked.");
    } else if (uses_tls_) {
      line(2, "server_tls: {enabled: false}");
    }
    line(2, "servers:");
    for (const placement::Member& server : shards.servers)
      line(3, fmt::format("- {}", config::show_member(server)));
  }

  void note_shared_servers() {
    std::map<std::string, const Target*> listers;
    for (const Target* target : order_) {
      if (shapes_.at(target).shards == nullptr) continue;
      for (const placement::Member& server : target->shards->servers) {
        const Target* first = listers.emplace(server.address.text(), target).first->second;
        if (first == target) continue;
        findings_.note(
            targets_.origin_of(*target),
            fmt::format(
                "Pools {} and {} share servers, and after an outage each repairs only its own writes. "
                "That matters only if a key can reach both.",
                names_.at(first), names_.at(target)));
        break;
      }
    }
  }

  const Entrance& entrance_;
  const Flags& flags_;
  Targets& targets_;
  Findings& findings_;
  std::vector<const Target*> order_;
  std::map<const Target*, Target> shapes_;  // what is written for each
  std::set<const Target*> served_;          // the rest only lend their servers
  std::map<const Target*, std::string> names_;
  std::map<std::string, size_t> uses_;
  std::set<std::string> taken_;
  bool uses_tls_ = false;
  NativeFile file_;
  int lines_ = 0;
};

}  // namespace

NativeFile write_native(const Entrance& entrance, const Flags& flags, Targets& targets, Findings& findings) {
  return NativeWriter(entrance, flags, targets, findings).write();
}

}  // namespace mcring::mcrouter
