#include "admin/cluster_report.h"

#include <fmt/format.h>

namespace mcring::admin {
namespace {

namespace json = boost::json;

json::value string_or_null(const std::string& text) {
  return text.empty() ? json::value() : json::value(text);
}

json::array array_of(const std::vector<std::string>& names) {
  return json::array(names.begin(), names.end());
}

json::value step_json(const cluster::Status& status, Time now) {
  if (status.step.empty()) return nullptr;
  return json::object{{"description", status.step},
                      {"seconds", step_seconds(status, now)},
                      {"waiting_for", array_of(status.roll.waiting_for)}};
}

std::string_view string_at(const json::value& object, std::string_view field) {
  return object.at(field).as_string();
}

uint64_t count_at(const json::value& object, std::string_view field) {
  return object.at(field).to_number<uint64_t>();
}

std::string counted(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string listed(const json::value& names) {
  std::string text;
  for (const json::value& name : names.as_array())
    text.append(text.empty() ? "" : ", ").append(std::string_view(name.as_string()));
  return text;
}

std::string_view standing_of(const json::value& report) {
  const std::string_view contact = string_at(report, "contact");
  if (contact == "member") return report.at("leading").as_bool() ? "the leader" : "a member";
  if (contact == "lost") return "out of contact";
  return contact == "unreadable" ? "unable to read the view" : contact;
}

std::string own_lines(const json::value& report) {
  std::string text = fmt::format("  this proxy, {}, is {}", string_at(report, "member"), standing_of(report));
  if (!report.at("serving").as_bool()) text += " and serves nothing";
  if (!report.at("trouble").is_null()) text += fmt::format(": {}", string_at(report, "trouble"));
  text += '\n';
  if (!report.at("differs").as_array().empty())
    text += fmt::format("  its file asks for another ring for {}\n", listed(report.at("differs")));
  if (const uint64_t lapses = count_at(report, "lapses"); lapses > 0)
    text += fmt::format("  its lease has lapsed {}\n", counted(lapses, "time"));
  if (const uint64_t expulsions = count_at(report, "expulsions"); expulsions > 0)
    text += fmt::format("  it has expelled {}\n", counted(expulsions, "stuck member"));
  return text;
}

std::string step_lines(const json::value& step) {
  if (step.is_null()) return "  no change is under way\n";
  std::string text = fmt::format("  step under way for {:.0f} s: {}\n",
                                 step.at("seconds").to_number<double>(), string_at(step, "description"));
  if (!step.at("waiting_for").as_array().empty())
    text += fmt::format("  waiting for {}\n", listed(step.at("waiting_for")));
  return text;
}

std::string roll_lines(const json::value& report) {
  std::string text;
  uint64_t differing = 0;
  const json::array& roll = report.at("roll").as_array();
  for (const json::value& line : roll) {
    text += fmt::format("  member {}", string_at(line, "name"));
    if (line.at("name") == report.at("leader")) text += "; leads";
    if (!line.at("alive").as_bool()) text += "; its lease has ended";
    if (!line.at("differs").as_array().empty()) {
      text += fmt::format("; its file differs for {}", listed(line.at("differs")));
      ++differing;
    }
    text += '\n';
  }
  if (const uint64_t members = count_at(report, "members"); members > roll.size()) {
    const uint64_t all_differing = std::max(count_at(report, "members_differing"), differing);
    text += fmt::format("  and {} more, {} with a file that differs\n", members - roll.size(),
                        all_differing - differing);
  }
  return text;
}

}  // namespace

double step_seconds(const cluster::Status& status, Time now) {
  return status.step.empty() ? 0 : std::max(0.0, in_seconds(now - status.step_began.value_or(now)));
}

json::object cluster_json(const cluster::Status& status, Time now) {
  json::array roll;
  for (const cluster::Roll::Line& line : status.roll.lines)
    roll.push_back({{"name", line.name}, {"alive", line.is_alive}, {"differs", array_of(line.differs)}});
  return {{"name", status.name},
          {"member", status.member},
          {"contact", cluster::Status::kContactNames[static_cast<size_t>(status.contact)]},
          {"trouble", string_or_null(status.trouble)},
          {"serving", status.is_serving},
          {"leading", status.is_leader},
          {"leader", string_or_null(status.roll.leader)},
          {"view", status.view},
          {"step", step_json(status, now)},
          {"differs", array_of(status.differs)},
          {"members", status.roll.members},
          {"members_differing", status.roll.members_differing},
          {"roll", std::move(roll)},
          {"lapses", status.lapses},
          {"expulsions", status.expulsions}};
}

std::string cluster_text(const json::value& report) {
  const std::string leader =
      report.at("leader").is_null() ? "no leader" : fmt::format("led by {}", string_at(report, "leader"));
  return fmt::format("cluster {}: view {}, {}, {}\n{}{}{}", string_at(report, "name"),
                     count_at(report, "view"), counted(count_at(report, "members"), "member"), leader,
                     own_lines(report), step_lines(report.at("step")), roll_lines(report));
}

}  // namespace mcring::admin
