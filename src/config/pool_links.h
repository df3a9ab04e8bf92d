#pragma once

#include "config/key_table.h"

// The keys by which one pool names another.
namespace mcring::config {

enum class LinkKind { prefix, warm_from, gutter, zone, mirror, also_invalidate };

struct Link {
  LinkKind kind;
  const PoolName& to;
  const Prefix* prefix = nullptr;

  // The key of the file that it is written under.
  std::string_view key() const;
  // Whether the other pool only lends its servers: see compose().
  bool borrows_servers() const { return kind == LinkKind::gutter || kind == LinkKind::zone; }
};
std::vector<Link> links_of(const Pool& pool);

// Rows for pool_keys().
KeyTable<Pool> link_keys();

}  // namespace mcring::config
