#include <sys/stat.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <deque>
#include <regex>

#include "admin/endpoints.h"
#include "integration/fixture.h"
#include "support/cluster_status.h"
#include "support/http.h"

namespace mcring::testing {
namespace {

class Admin : public ThreeServers {
 protected:
  Admin() {
    layout_.top_keys.insert(layout_.top_keys.end(),
                            {"admin: " + admin_.text(), "control: " + control_.text()});
  }

  double of_pool(const std::string& name, const std::string& labels = "") const {
    return metric(admin_, fmt::format("mcring_{}{{pool=\"main\"{}}}", name, labels));
  }
  double of_server(const std::string& name, const Memcached& server) const {
    return of_pool(name, fmt::format(",server=\"{}\"", server.address().text()));
  }
  // The page as a browser has it once its script has run.
  std::string rendered(const std::string& fragment) const {
    return rendered_from(fmt::format("http://{}/{}", admin_.text(), fragment));
  }
  // The same for a member of a cluster that has no pools, with its answers built into the page.
  std::string rendered_for(const cluster::Status& status) const {
    const mcring::Process process(1, memory::kMiB);
    const admin::StatusSnapshot snapshot{process, Time(), false, {}, status};
    const auto file = scratch_path("page").concat(".html");
    write_file(file,
               fmt::format("<script>fetch = async () => new Response(decodeURIComponent(\"{}\"))</script>{}",
                           percent_encoded(admin::page_for("/status.json", snapshot, false).body),
                           admin::page_for("/", snapshot, false).body));
    return rendered_from("file://" + file.string());
  }
  // Opens the page in a frame of each width, since a window cannot be as narrow as a phone. Once it has been
  // drawn, `script` runs there, and what it returns is the result.
  std::string in_frames(const std::vector<int>& widths, const std::string& script) const {
    boost::json::object answers;
    for (const std::string name : {"status.json", "arcs.json"})
      answers[name] = http(admin_, "GET /" + name).body;
    const std::string page = fmt::format(
        R"js(<!doctype html><script>
          const answers = JSON.parse(decodeURIComponent("{}"));
          fetch = async name => ({{json: () => JSON.parse(answers[name])}});
          const look = () => {{ {} }};
          setTimeout(() => parent.document.querySelector("p").append(`[${{innerWidth}}: ${{look()}}]`), 500);
        </script>{})js",
        percent_encoded(serialize(answers)), script, http(admin_, "GET /").body);
    std::string frames = "<p></p><template></template>";
    for (const int width : widths)
      frames += fmt::format(R"(<iframe width="{}" height="800"></iframe>)", width);
    // A frame that had to load its page could be too late for the browser's virtual clock.
    frames += fmt::format(R"js(<script>
      for (const {{contentDocument}} of document.querySelectorAll("iframe")) {{
        contentDocument.write(decodeURIComponent("{}"));
        contentDocument.close();
      }}</script>)js",
                          percent_encoded(page));
    const auto file = scratch_path("frames").concat(".html");
    write_file(file, frames);
    return rendered_from("file://" + file.string());
  }
  std::string rendered_from(const std::string& url) const {
    const Finished browser =
        run({"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-quic", "--no-first-run",
             "--disable-background-networking", "--disable-component-update", "--disable-sync",
             "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE " + admin_.host,
             "--user-data-dir=" + scratch_path("browser").string(), "--virtual-time-budget=1000",
             "--dump-dom", url});
    EXPECT_EQ(browser.status, 0) << browser.errors;
    return browser.output.substr(0, browser.output.find("<template"));
  }

  const Address admin_ = free_address();
  const Address control_ = free_socket_path();
};

const std::string kHostileName = R"(<img/src=x>"\&)";

TEST_F(Admin, MetricsCountWhatClientsDid) {
  Wire client = start().connect();
  client.set("k", "v");
  client.sends("add k 0 0 1\r\nw\r\nget k absent\r\nnonsense\r\n").read_through("ERROR\r\n");

  EXPECT_EQ(of_pool("requests_total", R"(,command="set",outcome="ok")"), 1);
  EXPECT_EQ(of_pool("requests_total", R"(,command="add",outcome="declined")"), 1);
  EXPECT_EQ(of_pool("requests_total", R"(,command="get",outcome="hit")"), 1);
  EXPECT_EQ(of_pool("requests_total", R"(,command="get",outcome="miss")"), 1);
  EXPECT_EQ(of_pool("requests_total", R"(,command="other",outcome="bad_request")"), 1);
  EXPECT_EQ(of_pool("request_duration_seconds_count"), 4);
  EXPECT_EQ(of_pool("batch_size_sum"), 4);
  EXPECT_EQ(of_pool("clients"), 1);
  EXPECT_NEAR(of_server("server_ring_share", a_) + of_server("server_ring_share", b_) +
                  of_server("server_ring_share", c_),
              1, 1e-9);
}

TEST_F(Admin, ARefusedValueIsNoDeleteAndAnErrorIsNoHit) {
  layout_.servers.resize(1);
  Wire client = start({kPatient, "max_value: 4"}).connect();
  EXPECT_THAT(client.set("k", "large"), HasSubstr("too large"));
  // The flag x came with E. A server that knows it answers with a miss.
  EXPECT_THAT(client.ask("mg k v x"), HasSubstr(a_.has(protocol::Feature::chosen_cas) ? "EN" : "_ERROR"));
  EXPECT_EQ(of_pool("requests_total", R"(,command="set",outcome="bad_request")"), 1);
  EXPECT_THAT(http(admin_, "GET /metrics").body, Not(HasSubstr(R"(command="delete")")));
  EXPECT_EQ(proxy_->stat(a_.address(), "hits"), 0);
}

TEST_F(Admin, MetricsPassPromtoolWhateverServersAreCalled) {
  start().connect().set("k", "v");
  ASSERT_THAT(proxy_->reload(layout_.yaml() + fmt::format("      - {{address: '{}', name: '{}'}}\n",
                                                          free_address().text(), kHostileName)),
              HasSubstr("reloaded"));
  const std::string metrics = http(admin_, "GET /metrics").body;
  EXPECT_THAT(metrics, HasSubstr(R"(server="<img/src=x>\"\\&")"));
  const Finished check = run({"promtool", "check", "metrics"}, metrics);
  EXPECT_EQ(check.status, 0) << check.output << check.errors;
}

TEST_F(Admin, AServerNamedAfterAnothersAddressIsToldApartInEveryReport) {
  // This placement leaves the port out of the label, so the two labels differ.
  const std::string first = Address{free_address().host, 11211}.text();
  const std::string second = free_address().text();
  start({"placement: twemproxy-ketama"});
  ASSERT_THAT(
      proxy_->reload(layout_.yaml() +
                     fmt::format("      - {0}\n      - {{address: '{1}', name: '{0}'}}\n", first, second)),
      HasSubstr("reloaded"));
  const std::string metrics = http(admin_, "GET /metrics").body;
  for (const std::string& title : {first, fmt::format("{} ({})", first, second)})
    EXPECT_EQ(occurrences(metrics, fmt::format(R"(mcring_server_up{{pool="main",server="{}"}})", title)), 1);
  EXPECT_EQ(occurrences(http(admin_, "GET /status.json").body, fmt::format(R"("name":"{}")", first)), 1);
  const auto stats = proxy_->connect().stats("proxy");
  EXPECT_TRUE(stats.contains(fmt::format("server:{}:state", first)));
  EXPECT_TRUE(stats.contains(fmt::format("server:{}_({}):state", first, second)));
}

TEST_F(Admin, TheManualHasEveryMetricAndNoOther) {
  start();
  const auto names_in = [](const std::string& text, const std::regex& pattern) {
    std::multiset<std::string> names;
    for (std::sregex_iterator match(text.begin(), text.end(), pattern); match != std::sregex_iterator();
         ++match)
      names.insert((*match)[1]);
    return names;
  };
  EXPECT_EQ(names_in(read_file(MCRING_SOURCE "/docs/monitoring.md"),
                     std::regex("`((?:mcring_(?!cluster_)|process_)\\w+)`")),
            names_in(http(admin_, "GET /metrics").body, std::regex("# TYPE (\\w+)")));
}

TEST_F(Admin, AnEjectionAndAFailedReloadShow) {
  start({kHasty, kQuickProbes});
  b_.kill();
  notice_failure_of(b_.address());
  proxy_->reload("pools: [");

  EXPECT_EQ(of_server("server_up", a_), 1);
  EXPECT_EQ(of_server("server_up", b_), 0);
  EXPECT_EQ(of_server("server_ejections_total", b_), 1);
  EXPECT_EQ(metric(admin_, R"(mcring_reloads_total{result="failed"})"), 1);
  EXPECT_EQ(metric(admin_, "mcring_last_reload_successful"), 0);
}

TEST_F(Admin, IsReadyWhileAnyServerIsUp) {
  start({kHasty, kQuickProbes});
  for (Memcached* server : {&a_, &b_, &c_}) {
    EXPECT_EQ(http(admin_, "GET /readyz").status, 200);
    server->kill();
    notice_failure_of(server->address());
  }
  EXPECT_EQ(http(admin_, "GET /readyz").status, 503);
  EXPECT_EQ(http(admin_, "GET /healthz").status, 200);
}

TEST_F(Admin, ThePortIsReadOnlyAndLimited) {
  start();
  EXPECT_EQ(http(admin_, "POST /reload").status, 405);
  EXPECT_EQ(http(admin_, "GET /reload").status, 404);
  EXPECT_EQ(http(admin_, "HEAD /metrics").body, "");
  EXPECT_EQ(proxy_->stat("reloads"), 0);
  EXPECT_THAT(Wire(admin_).sends("GET /" + std::string(9000, 'x')).line(), HasSubstr("431"));
  EXPECT_THAT(Wire(admin_).sends("get k\r\n").line(), HasSubstr("400"));

  std::deque<Wire> idle;
  for (size_t i = 0; i < 100; ++i) idle.emplace_back(admin_);
  EXPECT_EQ(http(admin_, "GET /healthz").status, 200);
  EXPECT_EQ(idle.front().read_to_end(), "");  // it made way
  EXPECT_EQ(idle.back().read_to_end(), "");   // it ran out of time
}

TEST_F(Admin, ReloadWaitsForTheOutcome) {
  start();
  struct stat socket {};
  ASSERT_EQ(stat(control_.host.c_str(), &socket), 0);
  EXPECT_EQ(socket.st_mode & 0777, 0600);

  layout_.pool_keys = {"timeout: 3s"};
  write_file(proxy_->file(), layout_.yaml());
  const Finished good = run({MCRING_BINARY, "reload", "-c", proxy_->file()});
  EXPECT_EQ(good.status, 0);
  EXPECT_THAT(good.output, HasSubstr("timeout changed from 20s to 3s"));

  layout_.pool_keys = {"timout: 3s"};
  write_file(proxy_->file(), layout_.yaml());
  const Finished bad = run({MCRING_BINARY, "reload", "-c", proxy_->file()});
  EXPECT_EQ(bad.status, 1);
  EXPECT_THAT(bad.errors, HasSubstr(":7:5: pools.main: unknown key \"timout\""));
}

TEST_F(Admin, StatusShowsTheFleetInATerminal) {
  start({kHasty, kQuickProbes}).connect().set("k", "v");
  b_.kill();
  notice_failure_of(b_.address());
  EXPECT_THAT(run({MCRING_BINARY, "status", "-c", proxy_->file()}).output,
              ::testing::ContainsRegex(b_.address().text() + " +ejected"));
  const auto status =
      boost::json::parse(run({MCRING_BINARY, "status", "--json", "--control", control_.host}).output);
  EXPECT_EQ(status.at_pointer("/pools/main/servers/1/state").as_string(), "ejected");

  const Finished lost = run({MCRING_BINARY, "status", "--control", scratch_path("none")});
  EXPECT_EQ(lost.status, 1);
  EXPECT_THAT(lost.errors, HasSubstr("cannot reach the proxy"));
}

TEST_F(Admin, ThePageShowsServersAndWhereAKeyLands) {
  const std::string key = start({kHasty, kQuickProbes}).key_on(b_.address(), c_.address());
  b_.kill();
  notice_failure_of(b_.address());
  const std::string page = rendered("#key=" + key);
  EXPECT_THAT(page, HasSubstr("degraded, with 1 of 3 servers out"));
  EXPECT_THAT(
      page, HasSubstr(b_.address().text() + " of pool main has failed</b><span class=\"\">check memcached"));
  EXPECT_THAT(page, HasSubstr(fmt::format("{}</b>, which is out; {} stands in", b_.address().text(),
                                          c_.address().text())));
  EXPECT_EQ(occurrences(page, "<path "), 6);
}

TEST_F(Admin, ThePageTakesAHundredServersAndKeepsNamesAsText) {
  while (layout_.servers.size() < 99) layout_.servers.push_back(free_address());
  start().reload(layout_.yaml() +
                 fmt::format("      - {{address: '{}', name: '{}'}}\n", free_address().text(), kHostileName));
  const std::string page = rendered("#key=" + percent_encoded("<img/src=y>"));
  EXPECT_EQ(occurrences(page, "<td class=\"up\">"), 100);
  EXPECT_THAT(page, HasSubstr("&lt;img/src=x&gt;"));
  EXPECT_THAT(page, HasSubstr("&lt;img/src=y&gt;"));
  EXPECT_THAT(page, Not(HasSubstr("<img")));
}

TEST_F(Admin, ThePageFitsAPhoneAndADesktopWithEachZonesRingAndTheBusiestServerFirst) {
  std::string east;
  for (size_t i = 0; i < 30; ++i) {
    east +=
        fmt::format("{{address: '{}', name: memcached-{}.memcached.a-long-namespace.svc.cluster.local}}, ",
                    a_.address().text(), i);
  }
  proxy_.emplace(
      fmt::format(
          "admin: {}\npools:\n  main: {{listen: {}, {}, replicas: {{pools: [east, west], prefer: west}}}}\n"
          "  east: {{servers: [{}]}}\n  west: {{servers: [{{address: '{}', name: busy}}]}}\n",
          admin_.text(), layout_.listen.text(), kPatient, east, b_.address().text()),
      layout_.listen);
  Wire client = proxy_->connect();
  client.set("k", "v");
  for (size_t i = 0; i < 100; ++i) client.get("k");

  const std::string seen = in_frames({390, 1200}, R"js(
      const all = selector => [...document.querySelectorAll(selector)];
      const first = () => all('.servers td')[0].textContent.split('.')[0];
      const before = first();
      all('.servers th button')[0].click();
      return [all('html, section, .scroll').some(box => box.scrollWidth > box.clientWidth) ? 'overflows' : 'fits',
              ...all('figure').map(ring => `${ring.lastElementChild.textContent} ${ring.querySelectorAll('.arcs path').length}`),
              before, first()].join(', ');)js");
  EXPECT_THAT(seen, HasSubstr("[390: fits, east 30, west 1, busy west, memcached-0]"));
  EXPECT_THAT(seen, HasSubstr("[1200: fits, east 30, west 1, busy west, memcached-0]"));
}

TEST_F(Admin, ThePageShowsTheClusterAndWhoHoldsUpItsStep) {
  const std::string page = rendered_for(leader_in_a_step(Time()));
  EXPECT_THAT(page, HasSubstr("this proxy is web1:10 · led by web1:10"));
  EXPECT_THAT(page, HasSubstr("for 12 s: pool main: watching the new owners. Waiting for web2:20, web3:30."));
  EXPECT_THAT(page, HasSubstr("differs for main, sessions"));
  EXPECT_THAT(page, HasSubstr("member, lease ended, holds up the step"));
}

TEST_F(Admin, ThePageKeepsNamesFromEtcdAsText) {
  const std::string page = rendered_for(with_every_name(kHostileName));
  EXPECT_THAT(page, HasSubstr("Out of contact with the cluster: &lt;img/src=x&gt;"));
  EXPECT_THAT(page, Not(HasSubstr("<img")));
}

TEST_F(Admin, TheLogCanBeJsonAndHoldsNoKeys) {
  layout_.top_keys.emplace_back("log: {format: json, level: debug}");
  Wire client = start({kHasty, kQuickProbes}).connect();
  b_.kill();
  client.set(proxy_->key_on(b_.address()), "secret");
  notice_failure_of(b_.address());
  proxy_->reload(R"("odd\\key": 1)");

  std::istringstream lines(proxy_->log());
  for (std::string line; std::getline(lines, line);)
    EXPECT_TRUE(boost::json::parse(line).at("message").is_string());
  EXPECT_EQ(occurrences(proxy_->log(), " ejected: "), 1);
  EXPECT_THAT(proxy_->log(), Not(AnyOf(HasSubstr("secret"), ::testing::ContainsRegex("key[0-9]"))));
}

TEST_F(Admin, EveryQueryOfTheDashboardHasAnAnswer) {
  Wire client = start().connect();
  const Address prometheus = free_address();
  const std::string settings = fmt::format(
      "scrape_configs: [{{job_name: mcring, scrape_interval: 200ms, static_configs: [{{targets: ['{}']}}]}}]",
      admin_.text());
  const Process server({"prometheus", "--config.file=" + file_with(settings),
                        "--web.listen-address=" + prometheus.text(),
                        "--storage.tsdb.path=" + scratch_path("tsdb").string()});
  wait_until("Prometheus is ready", [&] {
    return try_connect(prometheus).is_open() && http(prometheus, "GET /-/ready").status == 200;
  });

  const auto dashboard = boost::json::parse(read_file(MCRING_SOURCE "/packaging/monitoring/dashboard.json"));
  for (const auto& panel : dashboard.at("panels").as_array()) {
    for (const auto& target : panel.at("targets").as_array()) {
      std::string query(target.at("expr").as_string());
      query = std::regex_replace(query, std::regex("\\$job|\\$pool"), ".*");
      query = std::regex_replace(query, std::regex("\\$__rate_interval"), "1m");
      // This proxy is in no cluster. A unit test checks the names of those metrics.
      if (query.find("mcring_cluster_") != std::string::npos) {
        EXPECT_EQ(http(prometheus, "GET /api/v1/query?query=" + percent_encoded(query)).status, 200) << query;
        continue;
      }
      wait_until("there is a number for " + query, [&] {
        for (const char* key : {"a", "b", "c", "d", "e", "f", "g", "h"}) client.get(key);
        const auto found = http(prometheus, "GET /api/v1/query?query=" + percent_encoded(query))
                               .json()
                               .at_pointer("/data/result")
                               .as_array();
        return std::ranges::any_of(
            found, [](const auto& series) { return series.at_pointer("/value/1").as_string() != "NaN"; });
      });
    }
  }
}

}  // namespace
}  // namespace mcring::testing
