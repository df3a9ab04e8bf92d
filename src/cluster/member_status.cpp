// What a Member says of itself, in the log and in reports.
#include "cluster/member.h"
#include "telemetry/log.h"

namespace mcring::cluster {

using Contact = Status::Contact;

void Member::update_contact() {
  const Contact was = status_.contact;
  if (!unreadable_.empty()) {
    status_.contact = Contact::unreadable;
  } else if (seat_.now() < lease_.until() && applied_.view != 0 && permits_.all_hold()) {
    status_.contact = Contact::member;
  } else if (is_failing() && was == Contact::member && permits_.all_hold()) {
    return;
  } else if (is_failing() || (was == Contact::member && seat_.now() >= lease_.until())) {
    status_.contact = Contact::lost;
  } else if (was != Contact::lost) {
    status_.contact = Contact::joining;
  }
  if (status_.contact == was) return;
  status_.lapses += was == Contact::member && status_.contact == Contact::lost ? 1 : 0;
  log_contact();
}

void Member::log_contact() const {
  if (status_.contact == Contact::member) {
    log::notice("cluster {}: this proxy is a member, as {}", status_.name, seat_.name);
  } else if (status_.contact == Contact::unreadable) {
    log::error("cluster {}: {}; serving nothing until that changes", status_.name, status().trouble);
  } else if (status_.contact == Contact::lost) {
    const std::string_view view = view_.number == 0 ? "the rings of this proxy's file" : "the last view";
    log::warning("cluster {}: out of contact: {}; {}", status_.name, status().trouble,
                 permits_.all_serve() ? fmt::format("serving by {}, as on_lost_contact says", view)
                                      : "serving nothing until it is back");
  }
}

Status Member::status() const {
  Status status = status_;
  if (!unreadable_.empty()) {
    status.trouble = "the view in etcd " + unreadable_;
  } else if (status.contact != Contact::member) {
    status.trouble = is_failing() ? seat_.etcd.trouble() : "it is waiting for the cluster's view";
  }
  if (status.contact == Contact::lost || status.contact == Contact::unreadable) status.roll = {};
  status.is_serving = permits_.all_serve();
  status.is_leader = leader_ && status.contact == Contact::member;
  status.view = applied_.view;
  status.step = describe(view_);
  if (status.step.empty() && !status.roll.waiting_for.empty())
    status.step = fmt::format("applying view {}", view_.number);
  if (!status.step.empty()) status.step_began = view_text_.empty() ? seat_.now() : view_seen_;
  for (const auto& [name, ask] : asks_) {
    const auto pool = view_.pools.find(name);
    if (ask.ring && pool != view_.pools.end() && !pool->second.has_or_watches(ask.ring->id))
      status.differs.push_back(name);
  }
  for (const config::Pool& pool : seat_.file.pools) {
    const bool is_known = view_.pools.contains(pool.name) || view_.routes.present.contains(pool.name);
    if (is_known && !view_.routes.has_or_watches(pool.name, asked_routes_.id_of(pool.name)) &&
        std::ranges::count(status.differs, pool.name) == 0)
      status.differs.push_back(pool.name);
  }
  return status;
}

}  // namespace mcring::cluster
