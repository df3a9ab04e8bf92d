#pragma once

#include "cluster/status.h"

namespace mcring::testing {

// A cluster as its leader sees it, 12 s into a step that two members hold up.
inline cluster::Status leader_in_a_step(Time now) {
  return {.name = "shop",
          .member = "web1:10",
          .contact = cluster::Status::Contact::member,
          .is_serving = true,
          .is_leader = true,
          .roll = {.leader = "web1:10",
                   .members = 3,
                   .members_differing = 1,
                   .lines = {{.name = "web2:20", .differs = {"main", "sessions"}},
                             {.name = "web3:30", .is_alive = false},
                             {.name = "web1:10"}},
                   .waiting_for = {"web2:20", "web3:30"}},
          .view = 41,
          .step = "pool main: watching the new owners",
          .step_began = now - std::chrono::seconds(12),
          .lapses = 2,
          .expulsions = 1};
}

// A member that has lost contact, with `text` in every field that can come from etcd.
inline cluster::Status with_every_name(const std::string& text) {
  return {.name = text,
          .member = text,
          .contact = cluster::Status::Contact::lost,
          .trouble = text,
          .is_leader = true,
          .roll = {.leader = text, .members = 1, .lines = {{text, {text}}}, .waiting_for = {text, text}},
          .step = text,
          .differs = {text}};
}

}  // namespace mcring::testing
