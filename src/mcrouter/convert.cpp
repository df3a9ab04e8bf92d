#include "mcrouter/convert.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <charconv>

#include "config/load.h"
#include "mcrouter/native_file.h"

namespace mcring::mcrouter {
namespace {

constexpr size_t kCommentWidth = 108;
constexpr size_t kMostLinesNamed = 8;

void note_general_differences(const Flags& flags, Findings& findings) {
  findings.note(
      "A server is ejected after health.eject_after failures in a row, and probed each second. Before it is "
      "used again, the keys that changed "
      "meanwhile are deleted on it. mcrouter took it back with its old values.");
  findings.note(
      "A delete that cannot reach its server gets SERVER_ERROR, where mcrouter could say NOT_FOUND and log "
      "it to disk. mcring delivers it "
      "itself when the server is back, and with state_dir even after a restart.");
  if (flags.misses_on_get_errors)
    findings.note(
        "A read whose server fails is a miss, as in mcrouter until April 2025. For the SERVER_ERROR of later "
        "releases, set read_errors: error.");
  findings.note(
      "lease-get, lease-set, metaget and the __mcrouter__ keys are not understood. memcached's meta and "
      "binary commands are.");
  if (flags.threads == 0) findings.note("There is a thread for each CPU, where mcrouter had one.");
  if (flags.ports.empty() && flags.tls_ports.empty()) {
    findings.note("convert was given no --port, so listen is a placeholder.");
  } else if (flags.hosts.empty()) {
    findings.note("0.0.0.0 is every IPv4 address. Add \"[::]:PORT\" to listen for IPv6.");
  }
  if (!flags.tls_ports.empty())
    findings.note("Clients need no certificate. Set tls.client_ca to ask for one.");
  for (const std::string& note : flags.notes) findings.note(note);
}

std::string comment_for(const Findings::Note& note) {
  std::vector<std::string> lines;
  for (const int line : note.lines) {
    if (lines.size() <= kMostLinesNamed)
      lines.push_back(lines.size() < kMostLinesNamed ? std::to_string(line) : "...");
  }
  const std::string whole = lines.empty() ? note.text
                                          : fmt::format("Line{} {}: {}", lines.size() > 1 ? "s" : "",
                                                        fmt::join(lines, ", "), note.text);
  std::string comment;
  for (std::string_view rest = whole; !rest.empty();) {
    const size_t end =
        rest.size() <= kCommentWidth ? rest.size() : std::min(rest.rfind(' ', kCommentWidth), rest.size());
    comment += fmt::format("# {} {}\n", comment.empty() ? '-' : ' ', rest.substr(0, end));
    rest.remove_prefix(std::min(end + 1, rest.size()));
  }
  return comment;
}

// The loader knows which pools may be linked, so its objections are put at the routes that caused them.
void refuse_what_does_not_load(const NativeFile& native, Findings& findings) {
  for (const std::string& error : config::load_text(native.text, "").report.errors()) {
    int line = 0;
    std::from_chars(error.data() + 1, error.data() + error.size(), line);  // It starts with ":LINE:COLUMN: ".
    const auto after = native.origins.upper_bound(line);
    findings.refuse({after == native.origins.begin() ? Origin() : std::prev(after)->second,
                     "the native file cannot have this:" + error.substr(error.find(' '))});
  }
}

std::string convert_document(Document& document, const Flags& flags, Findings& findings) {
  const Value root = document.root();
  root.mark_as_used();
  Pools pools(root.find("pools"), flags, findings);
  RouteReader reader(pools, findings);
  if (const std::optional<Value> handles = root.find("named_handles")) reader.read_named_handles(*handles);
  Targets targets;
  const Entrance entrance = make_entrance(root, flags, reader, targets, findings);
  if (findings.failed()) return {};

  const NativeFile native = write_native(entrance, flags, targets, findings);
  refuse_what_does_not_load(native, findings);
  pools.report_unused();
  reader.report_unused_handles();
  document.report_unread_members();
  note_general_differences(flags, findings);

  std::string yaml =
      "# Converted from mcrouter's configuration. How mcring differs, with the lines of that file:\n";
  for (const Findings::Note& note : findings.notes()) yaml += comment_for(note);
  yaml.append("\n").append(native.text);
  if (yaml.size() > config::kMaxFileSize)
    root.refuse("the native file would be too large to load; remove what no route uses");
  return yaml;
}

}  // namespace

Converted convert(std::string_view json, const std::string& file, const Flags& flags) {
  Converted converted{std::nullopt, config::Report(file)};
  Findings findings(converted.report);
  findings.attempt([&] {
    Document document(json, findings);
    if (!findings.failed()) converted.yaml = convert_document(document, flags, findings);
  });
  if (findings.failed()) converted.yaml.reset();
  return converted;
}

}  // namespace mcring::mcrouter
