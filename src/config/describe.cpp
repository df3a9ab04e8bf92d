#include "config/describe.h"

#include <map>

#include "config/addresses.h"
#include "config/keys.h"

namespace mcring::config {
namespace {

template <typename Owner>
void write_keys(std::string& out, const KeyTable<Owner>& table, const Owner& owner, const Owner& defaults,
                size_t indent) {
  std::string_view previous;
  for (const Key<Owner>& key : table) {
    if (!key.show || key.show(owner) == key.show(defaults)) continue;
    size_t start = 0;
    size_t width = indent;
    for (size_t dot = key.name.find('.'); dot != std::string_view::npos; dot = key.name.find('.', start)) {
      const bool is_open = previous.starts_with(key.name.substr(0, dot + 1));
      if (!is_open) out += fmt::format("{:{}}{}:\n", "", width, key.name.substr(start, dot - start));
      start = dot + 1;
      width += 2;
    }
    out += fmt::format("{:{}}{}: {}\n", "", width, key.name.substr(start), key.show(owner));
    previous = key.name;
  }
}

template <typename Owner>
void compare_keys(std::vector<std::string>& lines, const KeyTable<Owner>& table, const Owner& before,
                  const Owner& after, std::string_view prefix) {
  const auto or_unset = [](const std::string& value) { return value.empty() ? "unset" : value; };
  for (const Key<Owner>& key : table) {
    if (!key.show || key.show(before) == key.show(after)) continue;
    lines.push_back(fmt::format("{}{} changed from {} to {}{}", prefix, key.name, or_unset(key.show(before)),
                                or_unset(key.show(after)),
                                key.needs_restart ? ", which needs a restart to take effect" : ""));
  }
}

void compare_servers(std::vector<std::string>& lines, const Pool& before, const Pool& after,
                     std::string_view prefix) {
  const size_t lines_before = lines.size();
  std::map<std::string, const placement::Member*> gone;
  for (const placement::Member& server : before.servers) gone[server.title()] = &server;
  for (const placement::Member& server : after.servers) {
    const auto old = gone.extract(server.title());
    const std::string subject = fmt::format("{}server {}", prefix, server.title());
    if (old.empty()) {
      lines.push_back(subject + " added");
      continue;
    }
    const Sighting was = before.sighting_of(*old.mapped());
    const Sighting now = after.sighting_of(server);
    if (was.is_listed != now.is_listed)
      lines.push_back(subject + (now.is_listed ? " is listed again"
                                               : " is no longer listed, and keeps its keys for now"));
    if (was.at != now.at)
      lines.push_back(fmt::format("{} moved from {} to {}", subject, was.at.text(), now.at.text()));
    if (old.mapped()->written_weight() != server.written_weight()) {
      lines.push_back(fmt::format("{} changed weight from {} to {}", subject, old.mapped()->written_weight(),
                                  server.written_weight()));
    }
  }
  for (const auto& [title, server] : gone) lines.push_back(fmt::format("{}server {} removed", prefix, title));
  if (lines.size() == lines_before && before.servers != after.servers)
    lines.push_back(fmt::format("{}servers reordered", prefix));
}

std::string show_destination(const Prefix& prefix) {
  const std::string pool = show_text(prefix.pool.name);
  return prefix.strips ? fmt::format("{{pool: {}, strip: true}}", pool) : pool;
}

void compare_prefixes(std::vector<std::string>& lines, const Pool& before, const Pool& after,
                      std::string_view subject) {
  std::map<std::string, std::string> gone;
  for (const Prefix& prefix : before.prefixes) gone[prefix.text] = show_destination(prefix);
  for (const Prefix& prefix : after.prefixes) {
    const auto old = gone.extract(prefix.text);
    if (old.empty() || old.mapped() != show_destination(prefix))
      lines.push_back(fmt::format("{}prefix {} now leads to {}", subject, in_quotes(prefix.text),
                                  show_destination(prefix)));
  }
  for (const auto& [text, pool] : gone)
    lines.push_back(fmt::format("{}prefix {} removed", subject, in_quotes(text)));
}

}  // namespace

std::string to_yaml(const Config& config) {
  std::string out;
  write_keys(out, top_keys(), config, Config(), 0);
  out += "pools:\n";
  for (const Pool& pool : config.pools) {
    out += fmt::format("  {}:\n", show_text(pool.name));
    Pool defaults = pool_defaults(config.cluster);
    defaults.placement.vnodes = default_vnodes(pool.placement.dialect);
    defaults.placement.server_order = default_server_order(pool.placement.dialect);
    write_keys(out, pool_keys(), pool, defaults, 4);
    if (!pool.prefixes.empty()) out += "    prefixes:\n";
    for (const Prefix& prefix : pool.prefixes)
      out += fmt::format("      {}: {}\n", show_text(prefix.text), show_destination(prefix));
    if (!pool.servers.empty()) out += "    servers:\n";
    for (const placement::Member& server : pool.servers)
      out += fmt::format("      - {}\n", show_member(server));
  }
  return out;
}

std::vector<std::string> changes(const Config& before, const Config& after) {
  std::vector<std::string> lines;
  compare_keys(lines, top_keys(), before, after, "");
  for (const Pool& pool : after.pools) {
    if (const Pool* old = before.find_pool(pool.name)) {
      const std::string prefix = fmt::format("pool {}: ", pool.name);
      compare_keys(lines, pool_keys(), *old, pool, prefix);
      compare_servers(lines, *old, pool, prefix);
      compare_prefixes(lines, *old, pool, prefix);
    } else {
      lines.push_back(fmt::format("pool {} added", pool.name));
    }
  }
  for (const Pool& pool : before.pools) {
    if (after.find_pool(pool.name) == nullptr) lines.push_back(fmt::format("pool {} removed", pool.name));
  }
  return lines;
}

}  // namespace mcring::config
