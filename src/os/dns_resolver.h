#pragma once

#include <deque>
#include <map>
#include <string>
#include <vector>

#include "placement/spec.h"
#include "runtime/task.h"

struct ares_channeldata;

namespace mcring {

// Asks DNS through c-ares, for the tasks of one thread. It never blocks, and all its questions together get a
// few seconds.
class DnsResolver : boost::noncopyable {
 public:
  enum class Type { a, aaaa, srv };
  struct Answer {
    std::vector<placement::Address> records;  // only those of SRV have a port
    std::string error;
    bool has_no_records = false;  // the name exists, but not with this type
  };

  // Without `server` it asks the system's DNS servers.
  DnsResolver(Scheduler& scheduler, const std::optional<placement::Address>& server);
  ~DnsResolver();

  Task<Answer> ask(std::string name, Type type);

 private:
  // Lets c-ares read, write and retry, as far as it can without waiting.
  void turn();

  Scheduler& scheduler_;
  const Time deadline_;
  ares_channeldata* channel_ = nullptr;
  int status_;
  std::map<int, short> sockets_;  // with the events that c-ares waits for
  // C-ares may write to an answer until the channel is destroyed.
  std::deque<std::optional<Answer>> answers_;
};

}  // namespace mcring
