#include "etcd/messages.h"

#include <gmock/gmock.h>

namespace mcring::etcd {
namespace {

Reply with_header(const std::string& fields) {
  return read_reply(200, R"({"header":{"revision":"9"},)" + fields + "}");
}

TEST(EtcdMessages, TellWhatCanBeDoneAboutAnError) {
  const std::tuple<unsigned, std::string, Verdict> cases[] = {
      {401, R"({"error":"x","message":"etcdserver: invalid auth token","code":16})", Verdict::needs_login},
      {200, R"({"result":{"canceled":true,"cancel_reason":"etcdserver: user name is empty"}})",
       Verdict::needs_login},
      {200, R"({"result":{"canceled":true}})", Verdict::refused},
      {200, R"({"error":{"grpc_code":14,"message":"etcdserver: no leader"}})", Verdict::no_leader},
      {400, R"({"code":3,"message":"etcdserver: request is too large"})", Verdict::refused},
      {503, R"({"code":14,"message":"etcdserver: request timed out"})", Verdict::broken},
      {500, R"({"code":[],"message":7})", Verdict::broken},
      {200, "{}", Verdict::broken},
      {200, "[]", Verdict::broken},
      {200, std::string(100'000, '['), Verdict::broken},
  };
  for (const auto& [status, text, verdict] : cases)
    EXPECT_EQ(read_reply(status, text).verdict, verdict) << text;
}

TEST(EtcdMessages, TakeAbsentFieldsForZeroAndKeepAllDigits) {
  const Etcd::Lease lease = lease_in(with_header(R"("ID":"9223372036854775807")")).value();
  EXPECT_EQ(lease.id, INT64_MAX);
  EXPECT_EQ(lease.ttl, 0s);
  EXPECT_FALSE(result_in(with_header(R"("responses":[{"response_range":{}}])")).value().succeeded);
}

TEST(EtcdMessages, RefuseFieldsOfTheWrongKind) {
  for (const std::string events :
       {"7", "[7]", "[{}]", R"([{"kv":{}}])", R"([{"kv":{"key":"YQ==","mod_revision":"2"}}])",
        R"([{"type":"DELETE","kv":{"key":"YQ=","mod_revision":"2"}}])",
        R"([{"type":"DELETE","kv":{"key":"YWJj!!!!","mod_revision":"2"}}])",
        R"([{"type":"DELETE","kv":{"key":"YQ==","mod_revision":"99999999999999999999"}}])"})
    EXPECT_FALSE(events_in(with_header(R"("events":)" + events))) << events;
  EXPECT_FALSE(lease_in(with_header(R"("TTL":"5")")));
  EXPECT_FALSE(result_in(with_header(R"("succeeded":"yes")")));
  EXPECT_FALSE(token_in(with_header(R"("token":"a\r\nb")")));
}

}  // namespace
}  // namespace mcring::etcd
