#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <filesystem>

#include "admin/twemproxy_stats.h"
#include "cli/commands.h"
#include "cli/common.h"
#include "config/report.h"

namespace mcring::cli {
namespace {

constexpr std::string_view kVersion = "This is mcring-" MCRING_VERSION "\n";

struct Modes {
  bool test = false;
  bool version = false;
  bool describe_stats = false;
};

void add_serving_flags(CLI::App& app, Options& options, Modes& modes) {
  app.add_option("-c,--conf-file,--config", options.file, "The configuration, native or twemproxy's")
      ->type_name("FILE");
  app.add_flag("-t,--test-conf", modes.test, "Check the configuration and exit");
  app.add_flag("-V,--version", modes.version, "Print the version and exit");
  app.add_option("-v,--verbose", options.verbosity, "Log level, 0 to 11 (default 5)")
      ->type_name("N")
      ->check([](const std::string& level) {
        return CLI::Range(0, INT_MAX)(level).empty()
                   ? ""
                   : "give a number: 3 for errors, 4 for warnings, 5 for changes of state, 7 for everything";
      });
  app.add_option("-o,--output", options.log_file, "Log file (default: standard error)")->type_name("FILE");
  app.add_option("-p,--pid-file", options.pid_file, "Write the process id here")->type_name("FILE");
  app.add_option("--admin", options.admin, "Serve the status page and /metrics here")->type_name("HOST:PORT");
  app.add_option("--control", options.control, "Unix socket for status, reload, rebalance and eject")
      ->type_name("PATH");
  app.add_option("--state-dir", options.state_dir, "Keep what a restart must not forget in this folder")
      ->type_name("PATH");
  app.add_flag("--watch-config", options.watch_config, "Reload whenever the file's content changes");
  app.add_flag("-d,--daemonize", options.daemonize, "Move to the background");

  CLI::Option_group& twemproxy = *app.add_option_group("twemproxy's statistics and tuning");
  twemproxy
      .add_option("-s,--stats-port", options.stats_port, "JSON statistics port (22222 with a twemproxy file)")
      ->type_name("PORT")
      ->check(CLI::Range(1, 65535).description(""));
  twemproxy.add_option("-a,--stats-addr", options.stats_address, "Its address (default 127.0.0.1)")
      ->type_name("HOST");
  twemproxy.add_flag("-D,--describe-stats", modes.describe_stats, "List its counters and exit");
  twemproxy.add_option("-i,--stats-interval")
      ->description("Ignored: counters are always current")
      ->type_name("N")
      ->check(CLI::Number.description(""));
  twemproxy.add_option("-m,--mbuf-size")
      ->description("Ignored: buffers size themselves")
      ->type_name("N")
      ->check(CLI::Number.description(""));
}

void add_commands(CLI::App& app, Options& options) {
  const auto command = [&](const std::string& name, const std::string& purpose, bool per_pool) {
    CLI::App* added = app.add_subcommand(name, purpose);
    added->add_option("-c,--conf-file,--config", options.file, "The configuration")->type_name("FILE");
    if (per_pool) added->add_option("--pool", options.pool, "Only this pool")->type_name("NAME");
    return added;
  };
  command("check", "Validate a configuration, and warn of what will hurt", false);
  command("locate", "Print the server of each key", true)
      ->add_option("keys", options.keys, "Read from standard input if none are given");

  CLI::App* ring = command("ring", "Show each server's points and share", true);
  ring->add_flag("--json", options.json, "As JSON")
      ->excludes(ring->add_flag("--svg", options.svg, "As a picture"));

  CLI::App* plan = app.add_subcommand("plan", "Show what an edit would move");
  plan->add_option("old", options.file, "The configuration now")->required();
  plan->add_option("new", options.new_file, "The edited one")->required();
  plan->add_flag("--json", options.json, "As JSON");
  plan->add_flag("--summary", options.summary, "Leave the hash ranges out of the table");

  command("detect", "Sample the live servers' keys and name their placement", true)
      ->add_option("--samples", options.samples, "Keys from each server (default 2000)")
      ->type_name("N")
      ->check(CLI::Range(1, 1'000'000).description(""));
  command("convert", "Print the native equivalent of a twemproxy or mcrouter file", false)
      ->allow_extras()
      ->footer(
          "For mcrouter's, add the flags that it runs with, such as --port, --listen-addresses and "
          "--route-prefix.\n"
          "--config-file and --config-str may take the place of -c.");
  CLI::App* status = command("status", "Show what a running proxy is doing", false);
  status->add_flag("--json", options.json, "As JSON");
  CLI::App* rebalance = command("rebalance",
                                "Have a running proxy move every key to its present owner, other users' keys "
                                "on the same servers included",
                                true);
  rebalance->add_flag("--dry-run", options.dry_run, "Only count what would move");
  CLI::App* eject = command("eject", "Have a running proxy take a server out until it is restored", true);
  CLI::App* restore =
      command("restore", "Have a running proxy repair an ejected server and use it again", true);
  for (CLI::App* outage : {eject, restore})
    outage->add_option("server", options.server, "Its name or address, as status shows it")->required();
  for (CLI::App* remote :
       {status, rebalance, eject, restore,
        command("reload", "Have a running proxy read its file again, and wait for the outcome", false)}) {
    remote->add_option("--control", options.control, "Its control socket, instead of the one that FILE names")
        ->type_name("PATH");
  }
  app.require_subcommand(0, 1);
}

// Where twemproxy looks, in its own build and in Debian's, and then the package's file.
std::string default_file() {
  for (const char* file :
       {"conf/nutcracker.yml", "/etc/nutcracker/nutcracker.yml", "/etc/mcring/proxy.yaml"}) {
    std::error_code ignored;
    if (std::filesystem::exists(file, ignored)) return file;
  }
  throw UserError{
      {"mcring: name a configuration with -c FILE; proxy.yaml.example is a start, and --help lists the "
       "commands"}};
}

// What to do about a word that no command or flag takes.
std::string advice_on(const std::string& word, CLI::App& app) {
  const std::vector<CLI::App*> chosen = app.get_subcommands();
  std::vector<std::string> names;
  std::error_code ignored;
  if (word.starts_with('-')) {
    CLI::App* command = chosen.empty() ? &app : chosen[0];
    std::vector<CLI::App*> groups{command};
    for (CLI::App* part : command->get_subcommands({})) {
      if (part->get_name().empty()) groups.push_back(part);
    }
    for (CLI::App* group : groups) {
      for (const CLI::Option* option : group->get_options()) {
        if (option->nonpositional()) names.push_back("--" + option->get_lnames().at(0));
      }
    }
  } else if (std::filesystem::is_regular_file(word, ignored) && !app.got_subcommand("plan")) {
    return "to name the configuration, write -c " + word;
  } else if (word == "help" || word == "version") {
    return "write --" + word;
  } else if (chosen.empty()) {
    for (const CLI::App* command : app.get_subcommands({})) {
      if (!command->get_name().empty()) names.push_back(command->get_name());
    }
  }
  return names.empty() ? "leave it out" : config::suggest(word, {names.begin(), names.end()});
}

std::string explain_usage(CLI::App& app, const CLI::Error& error) {
  const std::vector<std::string> extra = app.remaining(true);
  const auto cause_is = [&error](CLI::ExitCodes code) {
    return error.get_exit_code() == static_cast<int>(code);
  };
  std::string cause = error.what();
  if (cause_is(CLI::ExitCodes::ExtrasError) && !extra.empty()) {
    cause = fmt::format("{} is not expected here; {}", config::in_quotes(extra[0]), advice_on(extra[0], app));
  } else if (cause_is(CLI::ExitCodes::ArgumentMismatch) && cause.ends_with(" missing")) {
    cause = cause.substr(0, cause.find(':')) + " needs a value; write one after it";
  } else if (cause_is(CLI::ExitCodes::RequiredError) && app.got_subcommand("plan")) {
    cause = "plan compares two files; write mcring plan OLD NEW";
  } else if (cause_is(CLI::ExitCodes::RequiredError) &&
             (app.got_subcommand("eject") || app.got_subcommand("restore"))) {
    cause = "name the server, as `mcring status` shows it";
  }
  return fmt::format("mcring: {}\nRun with --help for more information.\n", cause);
}

int run(int argc, char** argv) {
  CLI::App app("Makes a fleet of memcached servers look like one. Without a command, it serves.", "mcring");
  app.option_defaults()->multi_option_policy(CLI::MultiOptionPolicy::TakeLast);  // init scripts repeat flags
  Options options;
  Modes modes;
  add_serving_flags(app, options, modes);
  app.option_defaults()->multi_option_policy(CLI::MultiOptionPolicy::Throw);
  add_commands(app, options);
  app.failure_message([&app](const CLI::App*, const CLI::Error& error) { return explain_usage(app, error); });
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 1;
  }

  if (modes.version || modes.describe_stats) {
    fmt::print("{}{}", kVersion, modes.describe_stats ? "\n" + admin::describe_twemproxy_stats() : "");
    return 0;
  }
  if (app.got_subcommand("status")) return status(options);
  if (app.got_subcommand("reload")) return reload(options);
  if (app.got_subcommand("rebalance")) return rebalance(options);
  if (app.got_subcommand("eject")) return eject(options);
  if (app.got_subcommand("restore")) return restore(options);
  options.mcrouter_flags = app.get_subcommand("convert")->remaining();
  if (options.file.empty() && options.mcrouter_flags.empty()) options.file = default_file();
  if (app.got_subcommand("check")) return check(options, false);
  if (app.got_subcommand("locate")) return locate(options);
  if (app.got_subcommand("ring")) return ring(options);
  if (app.got_subcommand("plan")) return plan(options);
  if (app.got_subcommand("detect")) return detect(options);
  if (app.got_subcommand("convert")) return convert(options);
  return modes.test ? check(options, true) : serve(options);
}

}  // namespace
}  // namespace mcring::cli

int main(int argc, char** argv) {
  try {
    const int status = mcring::cli::run(argc, argv);
    if (std::fflush(stdout) != 0)
      throw std::system_error(errno, std::generic_category(), "cannot write the output");
    return status;
  } catch (const mcring::cli::UserError& complaint) {
    mcring::cli::print_errors(complaint.lines);
  } catch (const std::exception& error) {
    mcring::cli::print_errors({std::string("mcring: ") + error.what()});
  }
  return 1;
}
