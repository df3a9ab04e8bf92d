// The proxy against a plain memcached, in each way of routing.
#include "integration/fixture.h"

namespace mcring::testing {
namespace {

struct Mode {
  std::string name;
  std::vector<std::string> keys;
  bool hands_over = false;
};

std::ostream& operator<<(std::ostream& out, const Mode& mode) { return out << mode.name; }

class Conformance : public ThreeServers, public ::testing::WithParamInterface<Mode> {
 protected:
  Address start_in_mode() {
    std::vector<std::string> keys = GetParam().keys;
    keys.push_back(kPatient);
    start(keys);
    if (GetParam().hands_over) {
      layout_.pool_keys.emplace_back("placement: rendezvous");
      EXPECT_THAT(proxy_->reload(layout_.yaml()), HasSubstr("handing them over"));
    }
    return proxy_->address();
  }
};

TEST_P(Conformance, CannotBeToldFromOneMemcached) {
  const Memcached reference;
  const std::string script = MCRING_SOURCE "/tests/conformance/protocol_diff.py";
  const Finished check = run({"python3", script, "--timeout", "20", "--target", start_in_mode().text(),
                              "--reference", reference.address().text()});
  EXPECT_EQ(check.status, 0);
  EXPECT_THAT(check.output + check.errors, HasSubstr("200 passed, 0 failed"));
}

TEST_P(Conformance, PassesMemccapableInTextAndBinary) {
  const Address address = start_in_mode();
  for (const char* protocol : {"-a", "-b"}) {
    const Finished check =
        run({"memccapable", protocol, "-t", "20", "-h", address.host, "-p", std::to_string(address.port)});
    EXPECT_EQ(check.status, 0) << check.errors;
    EXPECT_EQ(occurrences(check.output, "[pass]"), 27) << check.output;
  }
}

INSTANTIATE_TEST_SUITE_P(
    , Conformance,
    ::testing::Values(Mode{"Direct"}, Mode{"Handover", {}, true}, Mode{"Replicas", {"replicas: {copies: 3}"}},
                      Mode{"LeastLoaded", {"replicas: {copies: 2, read_from: least_loaded}"}},
                      Mode{"ReadAcks", {"replicas: {copies: 3, read_acks: 2}"}},
                      Mode{"Cache", {"hot_keys: {cache_ttl: 10s}"}},
                      Mode{"Everything", {"replicas: {copies: 2}", "hot_keys: {cache_ttl: 10s}"}, true}),
    [](const auto& test) { return test.param.name; });

}  // namespace
}  // namespace mcring::testing
