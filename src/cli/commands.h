#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/config.h"

// One function for each command, returning the exit status. Results go to standard output and complaints to
// standard error.
namespace mcring::cli {

struct Options {
  std::string file;
  std::string pool;  // empty for all of them, or the only one
  bool json = false;
  bool svg = false;
  std::vector<std::string> keys;  // locate
  std::string new_file;           // plan
  bool summary = false;           // plan
  bool dry_run = false;           // rebalance
  std::string server;             // eject, restore
  size_t samples = 2000;          // detect, from each server

  std::vector<std::string> mcrouter_flags;  // convert

  std::string admin;  // these four override the file
  std::string control;
  std::string state_dir;
  bool watch_config = false;

  // twemproxy's flags
  bool daemonize = false;
  std::optional<int> verbosity;
  std::string log_file;
  std::string pid_file;
  std::optional<uint16_t> stats_port;
  std::optional<std::string> stats_address;
};

int serve(const Options& options);
int check(const Options& options, bool as_twemproxy);
int locate(const Options& options);
int ring(const Options& options);
int plan(const Options& options);
int detect(const Options& options);
int convert(const Options& options);
int status(const Options& options);
int reload(const Options& options);
int rebalance(const Options& options);
int eject(const Options& options);
int restore(const Options& options);

}  // namespace mcring::cli
