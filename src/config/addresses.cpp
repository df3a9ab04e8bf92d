#include "config/addresses.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <sys/un.h>

#include <algorithm>
#include <charconv>
#include <filesystem>

#include "config/values.h"

namespace mcring::config {
namespace {

using placement::Address;
constexpr size_t npos = std::string_view::npos;

bool is_digits(std::string_view text) {
  return !text.empty() && text.find_first_not_of("0123456789") == npos;
}
bool is_path(std::string_view text) { return text.find('/') != npos && text.find("://") == npos; }

bool is_ip(int family, std::string_view text) {
  in6_addr address{};
  return inet_pton(family, std::string(text.substr(0, text.find('%'))).c_str(), &address) == 1;
}

// Takes what follows the last `separator` off `text`.
std::string_view take_last(std::string_view& text, char separator) {
  const std::string_view last = text.substr(text.rfind(separator) + 1);
  text.remove_suffix(std::min(last.size() + 1, text.size()));
  return last;
}

Address read_path(std::string_view path) {
  if (path.size() >= sizeof(sockaddr_un::sun_path)) {
    throw BadValue{fmt::format("the socket path is {} bytes long; the system allows {}", path.size(),
                               sizeof(sockaddr_un::sun_path) - 1)};
  }
  return {read_name(path), 0};
}

std::string read_host(std::string_view host) {
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  const bool tame = std::ranges::all_of(host, [](unsigned char byte) {
    return std::isalnum(byte) != 0 || std::string_view(".-_:%").find(static_cast<char>(byte)) != npos;
  });
  const bool dotted = host.find_first_not_of("0123456789.") == npos && host != "0";
  if (!tame || host.size() > 253 || (dotted && !is_ip(AF_INET, host)) ||
      (host.find(':') != npos && !is_ip(AF_INET6, host))) {
    throw BadValue{
        fmt::format("{} is not a host name or IP address; write host:port, \"[v6]:port\" or a socket path",
                    in_quotes(host))};
  }
  return std::string(host);
}

Address read_host_and_port(std::string_view text) {
  const std::string_view port = take_last(text, ':');
  return {read_host(text), static_cast<uint16_t>(read_count(port, 1, 65535, "port"))};
}

void refuse_url(std::string_view text) {
  if (const size_t scheme = text.find("://"); scheme != npos) {
    throw BadValue{fmt::format("{} is a URL; write {}", in_quotes(text), in_quotes(text.substr(scheme + 3)))};
  }
}

// How many of port and weight follow the host.
size_t count_fields(std::string_view text, Format format) {
  if (text.starts_with('[')) text.remove_prefix(std::min(text.find(']'), text.size()));
  const auto colons = static_cast<size_t>(std::ranges::count(text, ':'));
  if (format == Format::native && is_ip(AF_INET6, text)) {
    if (!is_digits(text.substr(text.rfind(':') + 1)) || text[text.rfind(':') - 1] == ':') return 0;
    throw BadValue{fmt::format("{} may or may not end in a port; write \"[address]:port\"", in_quotes(text))};
  }
  return std::min<size_t>(colons, 2);
}

}  // namespace

Listener read_listener(std::string_view text, Format format) {
  refuse_url(text);
  Listener listener;
  if (is_path(text)) {
    if (text.find(' ') != npos && is_digits(text.substr(text.rfind(' ') + 1))) {
      const std::string_view mode = take_last(text, ' ');
      if (std::from_chars(mode.begin(), mode.end(), listener.mode, 8).ptr != mode.end() || mode.size() > 4 ||
          listener.mode > 0777) {
        throw BadValue{fmt::format("{} is not a file mode; use octal, up to 0777", in_quotes(mode))};
      }
    }
    listener.address = read_path(text);
  } else if (is_digits(text) || (text.starts_with(':') && is_digits(text.substr(1)))) {
    throw BadValue{fmt::format("the host is missing; write 127.0.0.1:{:.10}", take_last(text, ':'))};
  } else if (count_fields(text, format) == 0) {
    throw BadValue{
        fmt::format("{} has no port; write host:port, or a socket path with a / in it", in_quotes(text))};
  } else {
    listener.address = read_host_and_port(text);
  }
  return listener;
}

void read_weight(std::string_view text, Weights weights, placement::Member& member, std::string_view what) {
  if (weights == Weights::chances) {
    member.chance = read_decimal(text, 0, 1, what);
  } else if (text.starts_with("0.")) {
    throw BadValue{
        fmt::format("{}{}{} is not a whole number; use 1 to {}, or placement mcrouter-weighted-ch3 for "
                    "weights from 0 to 1",
                    what, what.empty() ? "" : " ", in_quotes(text), kMaxWeight)};
  } else {
    member.weight = read_count(text, 1, kMaxWeight, what);
  }
}

placement::Member read_member(std::string_view text, Format format, Weights weights) {
  refuse_url(text);
  placement::Member member;
  if (text.find(' ') != npos) {
    member.name = read_name(take_last(text, ' '));
    while (text.ends_with(' ')) text.remove_suffix(1);
  }
  if (text.ends_with(',') || text.find(' ') != npos) {
    throw BadValue{
        "this holds more than an address and a name; give each server a line of its own, starting with -"};
  }
  const bool path = is_path(text);
  const size_t fields = path ? 0 : count_fields(text, format);
  const std::string_view last = text.substr(text.rfind(':') + 1);
  const bool is_weight = is_digits(last) || (weights == Weights::chances && last.starts_with("0."));
  if (fields == 2 || (path && text.find(':') != npos && is_weight))
    read_weight(take_last(text, ':'), weights, member, "weight");
  if (path) {
    member.address = read_path(text);
  } else {
    member.address =
        fields == 0 ? Address{read_host(text), placement::kDefaultPort} : read_host_and_port(text);
  }
  return member;
}

Listener read_control(std::string_view text, const std::string& file) {
  if (text.find(':') != npos && !is_path(text))
    throw BadValue{"this takes the path of a Unix socket, so that file permissions guard it"};
  const std::filesystem::path folder = std::filesystem::path(file).parent_path();
  Listener listener = read_listener(((folder.empty() ? "." : folder) / text).string(), Format::native);
  listener.address.host = std::filesystem::path(listener.address.host).lexically_normal();
  if (listener.mode == 0) listener.mode = 0600;
  return listener;
}

Address read_plain_address(std::string_view text) {
  refuse_url(text);
  return count_fields(text, Format::native) == 0 ? Address{read_host(text), placement::kDefaultPort}
                                                 : read_host_and_port(text);
}

Address read_resolver(std::string_view text) {
  Address address = read_plain_address(text);
  if (count_fields(text, Format::native) == 0) address.port = 53;
  if (!is_ip(AF_INET, address.host) && !is_ip(AF_INET6, address.host))
    throw BadValue{"a resolver cannot be looked up; give its IP address"};
  return address;
}

Address read_etcd_address(std::string_view text) {
  if (text.find(',') != npos) throw BadValue{"this holds several addresses; write them as a list: [a, b, c]"};
  if (const size_t scheme = text.find("://"); scheme != npos) {
    const std::string_view rest = text.substr(scheme + 3);
    throw BadValue{
        fmt::format("{} is a URL; write {}{}", in_quotes(text), in_quotes(rest.substr(0, rest.find('/'))),
                    text.starts_with("https:") ? ", and \"tls: {enabled: true}\" beside etcd" : "")};
  }
  if (is_path(text)) throw BadValue{"etcd is reached over TCP; write host or host:port"};
  Address address = read_plain_address(text);
  if (count_fields(text, Format::native) == 0) address.port = 2379;
  return address;
}

std::string show_listener(const Listener& listener) {
  const std::string address = listener.address.text();
  return show_text(listener.mode == 0 && address.find(' ') == npos
                       ? address
                       : fmt::format("{} 0{:o}", address, listener.mode));
}

std::string show_member(const placement::Member& member) {
  // The end of a path must not be read back as a weight, or as a slip.
  const bool needs_weight = member.address.is_unix() && member.address.host.find_first_of(":,") != npos;
  std::string address = show_text(member.address.text() + (needs_weight ? ":1" : ""));
  const double weight = member.written_weight();
  if (weight == 1 && member.name.empty()) return address;
  return fmt::format("{{address: {}{}{}}}", address, weight == 1 ? "" : fmt::format(", weight: {}", weight),
                     member.name.empty() ? "" : ", name: " + show_text(member.name));
}

}  // namespace mcring::config
