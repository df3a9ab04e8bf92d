#include "security/expiry.h"

#include <gmock/gmock.h>

namespace mcring::security {
namespace {

TEST(ExpiryWatch, WarnsDailyFromTwoWeeksBeforeAndAtTheEnd) {
  using ::testing::ElementsAre;
  using ::testing::HasSubstr;
  using ::testing::IsEmpty;
  constexpr int64_t kDay = 86'400;
  constexpr int64_t kEnd = 1'800'000'000;
  std::vector<Expiry> files{{"main", "tls.cert", kEnd}};
  ExpiryWatch watch;
  EXPECT_THAT(watch.look(files, kEnd - 14 * kDay - 1), IsEmpty());
  EXPECT_THAT(watch.look(files, kEnd - 14 * kDay),
              ElementsAre("pool main: tls.cert: the certificate expires on 2027-01-15 at 08:00:00 UTC; renew "
                          "it, and reload"));
  EXPECT_THAT(watch.look(files, kEnd - 13 * kDay - 1), IsEmpty());
  EXPECT_THAT(watch.look(files, kEnd - 1), ElementsAre(HasSubstr("expires on")));
  EXPECT_THAT(watch.look(files, kEnd), ElementsAre(HasSubstr("expired on")));
  EXPECT_THAT(watch.look(files, kEnd + 1), IsEmpty());
  files[0].unix_time += 90 * kDay;
  EXPECT_THAT(watch.look(files, kEnd + kDay), IsEmpty());
}

}  // namespace
}  // namespace mcring::security
