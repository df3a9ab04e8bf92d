#include "cluster/records.h"

#include <gmock/gmock.h>

#include "support/process.h"

namespace mcring::cluster {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

// These were read from a real etcd, in a cluster that had removed its fourth server and ejected its second.
std::string version_1(const std::string& name) {
  const std::string text = testing::read_file(MCRING_SOURCE "/tests/data/cluster/v1/" + name + ".json");
  return text.substr(0, text.find('\n'));
}

std::string replaced(std::string text, const std::string& part, const std::string& by) {
  return text.replace(text.find(part), part.size(), by);
}

config::Pool file_of(std::initializer_list<int> servers) {
  config::Pool pool;
  for (const int server : servers) pool.servers.push_back({{fmt::format("127.17.0.{}", server), 11211}});
  return pool;
}

TEST(ClusterRecords, AViewOfVersion1OpensWhole) {
  const View view = Reader().view(version_1("view"));
  const AgreedPool& pool = view.pools.at("main");
  EXPECT_EQ(view.number, 7);
  EXPECT_EQ(pool.ring.layout.placement->members(), file_of({1, 2, 3}).servers);
  EXPECT_EQ(pool.server("127.17.0.2:11211"), (AgreedServer{Phase::out, /*is_held=*/true}));
  EXPECT_EQ(pool.stand_in_fences.at("127.17.0.1:11211"), (AgreedFence{6, 3}));
  EXPECT_EQ(pool.stand_in_fences.at("127.17.0.2:11211").cas, Fence::kUnnoted);
  ASSERT_EQ(pool.former.size(), 1);
  EXPECT_EQ(pool.former[0].ring.layout.placement->members(), file_of({1, 2, 3, 4}).servers);
  EXPECT_EQ(pool.gains.at(0).before.at(0).id, pool.former[0].ring.id);
  EXPECT_EQ(encode(view), version_1("view"));
}

TEST(ClusterRecords, TheOtherValuesOfVersion1OpenWhole) {
  const Record record = Reader().record(version_1("member"));
  EXPECT_EQ(record.lease, 5s);
  EXPECT_EQ(record.applied, 7);
  EXPECT_EQ(encode(record), version_1("member"));
  EXPECT_EQ(Reader::note(version_1("note")).kind, Note::Kind::release);
  EXPECT_EQ(encode(Reader::note(version_1("note"))), version_1("note"));
  EXPECT_THAT(Reader::deletes(version_1("deletes")).keys, ElementsAre("k0", "k1", "k4", "k6", "k8"));
  EXPECT_THAT(Reader::roll(version_1("leader")).lines.at(0).differs, ElementsAre("main"));
  EXPECT_EQ(encode(Reader::roll(version_1("leader"))), version_1("leader"));
  EXPECT_EQ(encode(Alive()), version_1("alive"));
}

// These are from a cluster with a gutter and zones, just after an edit of its prefixes.
TEST(ClusterRecords, RoutesOfVersion1OpenWhole) {
  const View view = Reader().view(version_1("view-with-routes"));
  EXPECT_EQ(view.pools.at("zoned").ring.layout.placement->zones().size(), 2);
  EXPECT_EQ(home_of(view.routes.present, "main", "/é/k"), (routing::Home{"zoned", 4}));
  EXPECT_THAT(view.routes.sources(), ElementsAre("main"));
  EXPECT_EQ(encode(view), version_1("view-with-routes"));
  const Record record = Reader().record(version_1("member-with-routes"));
  EXPECT_EQ(record.routes.at("main").id, view.routes.present.id_of("main"));
  EXPECT_EQ(encode(record), version_1("member-with-routes"));
  EXPECT_THROW(Reader().view(replaced(version_1("view-with-routes"), R"(["z:","zoned")", R"(["z:","main")")),
               Unreadable);
}

// Members of two releases have to count as asking for the same ring.
TEST(ClusterRecords, ARingKeepsItsIdWhateverTheOrderOfItsServers) {
  const std::string id = Reader().view(version_1("view")).pools.at("main").ring.id;
  EXPECT_EQ(ring_of(file_of({1, 2, 3})).id, id);
  EXPECT_EQ(ring_of(file_of({3, 1, 2})).id, id);
  std::vector<config::Pool> others(4, file_of({1, 2, 3}));
  others[0].copies = 2;
  others[1].failover = config::Failover::none;
  others[2].servers[0].weight = 2;
  others[3].servers[0] = {{"127.17.0.9", 11211}, 1, "127.17.0.1"};
  for (const config::Pool& other : others) EXPECT_NE(ring_of(other).id, id);
}

TEST(ClusterRecords, AnyKeySurvivesInDeletes) {
  const Deletes deletes{{std::string("a\0b", 3), "100%", "\xff\"\\ \n"}};
  EXPECT_EQ(Reader::deletes(encode(deletes)).keys, deletes.keys);
}

TEST(ClusterRecords, NoServersDeletesAreUnderAnothersPrefix) {
  const Keys keys("shop");
  EXPECT_EQ(keys.deletes("a/b", "/run/one"), "/mcring/shop/deletes/a%2Fb/%2Frun%2Fone/");
  EXPECT_FALSE(keys.deletes("main", "h:11").starts_with(keys.deletes("main", "h:1")));
}

TEST(ClusterRecords, ANewerVersionIsToldFromDamage) {
  const auto refusal_of = [](const std::string& part, const std::string& by) -> std::string {
    try {
      Reader().view(replaced(version_1("view"), part, by));
      return "none";
    } catch (const Unreadable& error) {
      return fmt::format("{}: {}", error.is_newer ? "newer" : "damaged", error.what());
    }
  };
  EXPECT_EQ(refusal_of("\"version\":1", "\"version\":2"),
            "newer: is in format version 2, and this release reads up to version 1");
  EXPECT_THAT(refusal_of("\"out\"", "\"gone\""), HasSubstr("damaged: is damaged (it has an unknown word)"));
  EXPECT_THAT(refusal_of("\"copies\":1", "\"copies\":4"), HasSubstr("a bad number of copies"));
  EXPECT_THAT(refusal_of("\"127.17.0.1:11211\":[6,3],", ""), HasSubstr("a server has no fence"));
  EXPECT_THAT(refusal_of("\"ring\":0", "\"ring\":2"), HasSubstr("damaged"));
  EXPECT_THAT(refusal_of("}}", "}"), HasSubstr("damaged"));
}

}  // namespace
}  // namespace mcring::cluster
