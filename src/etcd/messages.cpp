#include "etcd/messages.h"

#include <fmt/format.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <charconv>

#include "protocol/base64.h"

namespace mcring::etcd {
namespace {

namespace json = boost::json;

constexpr size_t kMaxError = 200;
constexpr int64_t kMaxTtl = 9'000'000'000;  // etcd's own limit in seconds, which also fits a Duration

std::string encoded(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4, '\0');
  protocol::Cursor cursor{text.data()};
  protocol::write_base64(cursor, bytes);
  return text;
}

// To etcd a zero byte as a range's end means that it has none.
std::string first_key_after(std::string prefix) {
  while (prefix.ends_with('\xFF')) prefix.pop_back();
  if (prefix.empty()) return {'\0'};
  prefix.back() = static_cast<char>(static_cast<unsigned char>(prefix.back()) + 1);
  return prefix;
}

json::object range_of(std::string_view key, bool is_prefix) {
  json::object range;
  range["key"] = encoded(key.empty() && is_prefix ? std::string_view("\0", 1) : key);
  if (is_prefix) range["range_end"] = encoded(first_key_after(std::string(key)));
  return range;
}

json::object object_with(std::string_view name, json::value value) {
  json::object object;
  object[name] = std::move(value);
  return object;
}

json::object comparison_of(const Etcd::Condition& condition) {
  const bool is_created = condition.field == Etcd::Condition::Field::created;
  json::object comparison = range_of(condition.key, false);
  comparison["result"] = "EQUAL";
  comparison["target"] = is_created ? "CREATE" : "MOD";
  comparison[is_created ? "create_revision" : "mod_revision"] = std::to_string(condition.equals);
  return comparison;
}

// The readers below throw if a field has the wrong type, as Boost.JSON's do, and checked() catches it. etcd
// leaves out a field that is zero, false or empty.

template <typename Read>
auto checked(Read read) -> std::optional<decltype(read())> {
  try {
    return read();
  } catch (const std::exception&) {
    return std::nullopt;
  }
}

void require(bool condition) {
  if (!condition) throw std::invalid_argument("not from etcd");
}

std::string_view text_at(const json::object& object, std::string_view name) {
  const json::value* field = object.if_contains(name);
  return field == nullptr ? std::string_view() : std::string_view(field->as_string());
}

bool flag_at(const json::object& object, std::string_view name) {
  const json::value* field = object.if_contains(name);
  return field != nullptr && field->as_bool();
}

const json::array& list_at(const json::object& object, std::string_view name) {
  static const json::array none;
  const json::value* field = object.if_contains(name);
  return field == nullptr ? none : field->as_array();
}

// Numbers of 64 bits come as strings.
int64_t number_at(const json::object& object, std::string_view name) {
  const json::value* field = object.if_contains(name);
  if (field == nullptr) return 0;
  if (field->is_int64()) return field->get_int64();
  const json::string& text = field->as_string();
  int64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  require(error == std::errc() && end == text.end());
  return number;
}

std::string bytes_at(const json::object& object, std::string_view name) {
  const std::string_view text = text_at(object, name);
  if (text.empty()) return {};
  require(text.size() % 4 == 0);
  std::string bytes(text.size() / 4 * 3, '\0');
  const size_t size = protocol::decode_base64(text, bytes.data()).value_or("").size();
  // The decoder skips foreign characters, which shows in the size.
  require(size + 2 >= bytes.size());
  bytes.resize(size);
  return bytes;
}

// Even an empty etcd is at revision 1, so this also tells its replies from any other JSON.
Etcd::Revision revision_of(const json::object& fields) {
  const int64_t revision = number_at(fields.at("header").as_object(), "revision");
  require(revision > 0);
  return revision;
}

Etcd::Entry entry_of(const json::object& fields, bool is_deleted) {
  Etcd::Entry entry;
  entry.key = bytes_at(fields, "key");
  entry.modified = number_at(fields, "mod_revision");
  require(!entry.key.empty() && entry.modified > 0);
  if (is_deleted) return entry;
  entry.value = bytes_at(fields, "value");
  entry.created = number_at(fields, "create_revision");
  entry.lease = number_at(fields, "lease");
  require(entry.created > 0);
  return entry;
}

// Releases differ in the HTTP status of an error, and a cancelled watch has no code, so the words come first.
Verdict verdict_on(std::string_view message, int64_t grpc_code) {
  constexpr std::pair<std::string_view, Verdict> kKnown[] = {
      {"invalid auth token", Verdict::needs_login},
      {"user name is empty", Verdict::needs_login},
      {"revision of auth store is old", Verdict::needs_login},
      {"revision in header is old", Verdict::needs_login},
      {"authentication is not enabled", Verdict::login_is_off},
      {"requested lease not found", Verdict::lease_is_gone},
      {"etcdserver: no leader", Verdict::no_leader},
  };
  for (const auto& [words, verdict] : kKnown) {
    if (message.find(words) != std::string_view::npos) return verdict;
  }
  // These are invalid argument, not found, permission denied, resource exhausted, failed precondition and out
  // of range.
  constexpr int64_t kOurFault[] = {3, 5, 7, 8, 9, 11};
  return std::ranges::count(kOurFault, grpc_code) > 0 ? Verdict::refused : Verdict::broken;
}

std::string one_line(std::string_view text) {
  std::string line(text.substr(0, std::min(text.find('\n'), kMaxError)));
  std::ranges::replace_if(
      line, [](char byte) { return byte < ' ' || byte > '~'; }, '?');
  return line;
}

Reply error_in(const json::object& fields) {
  const std::string_view message = text_at(fields, "message");
  require(!message.empty());
  return {verdict_on(message, number_at(fields, fields.contains("grpc_code") ? "grpc_code" : "code")),
          one_line(message)};
}

Reply reply_in(unsigned status, json::object fields) {
  if (const json::value* error = fields.if_contains("error"); error != nullptr && error->is_object())
    return error_in(error->get_object());
  if (status != 200) return error_in(fields);
  json::value* result = fields.if_contains("result");
  json::object& message = result != nullptr ? result->as_object() : fields;
  if (!flag_at(message, "canceled")) {
    require(message.contains("header"));
    return {Verdict::ok, "", std::move(message)};
  }
  if (number_at(message, "compact_revision") != 0)
    return {Verdict::refused, "the watch's revision has been compacted"};
  const std::string_view reason = text_at(message, "cancel_reason");
  const Verdict verdict = verdict_on(reason, 0);
  return {verdict == Verdict::broken ? Verdict::refused : verdict,
          "the watch was cancelled: " + one_line(reason)};
}

}  // namespace

Request txn_request(const Etcd::Txn& txn) {
  json::array comparisons;
  json::array on_success;
  json::array on_failure;
  for (const Etcd::Condition& condition : txn.conditions) comparisons.emplace_back(comparison_of(condition));
  for (const Etcd::Put& put : txn.puts) {
    json::object fields = range_of(put.key, false);
    fields["value"] = encoded(put.value);
    fields["lease"] = std::to_string(put.lease);
    on_success.emplace_back(object_with("request_put", std::move(fields)));
  }
  for (const Etcd::Range& range : txn.deletes)
    on_success.emplace_back(object_with("request_delete_range", range_of(range.key, range.is_prefix)));
  for (const Etcd::Range& range : txn.reads) {
    json::object fields = range_of(range.key, range.is_prefix);
    fields["limit"] = std::to_string(range.limit);
    on_success.emplace_back(object_with("request_range", std::move(fields)));
    if (!txn.conditions.empty()) on_failure.push_back(on_success.back());
  }
  // etcd answers a txn without operations from one node's own copy, which may be behind. A read prevents
  // that.
  if (on_success.empty() && !txn.conditions.empty()) {
    json::object fields = range_of(txn.conditions.front().key, false);
    fields["count_only"] = true;
    on_success.emplace_back(object_with("request_range", std::move(fields)));
  }
  json::object body;
  body["compare"] = std::move(comparisons);
  body["success"] = std::move(on_success);
  body["failure"] = std::move(on_failure);
  return {"/v3/kv/txn", json::serialize(body)};
}

Request grant_request(Duration ttl) {
  return {"/v3/lease/grant",
          fmt::format(R"({{"TTL":"{}"}})", std::chrono::ceil<std::chrono::seconds>(ttl).count())};
}

Request keep_alive_request(Etcd::LeaseId lease) {
  return {"/v3/lease/keepalive", fmt::format(R"({{"ID":"{}"}})", lease)};
}

Request revoke_request(Etcd::LeaseId lease) {
  return {"/v3/lease/revoke", fmt::format(R"({{"ID":"{}"}})", lease)};
}

Request watch_request(std::string_view prefix, Etcd::Revision revision) {
  json::object fields = range_of(prefix, true);
  fields["start_revision"] =
      std::to_string(std::max<Etcd::Revision>(revision, 1));  // 0 would mean the present
  return {"/v3/watch", json::serialize(object_with("create_request", std::move(fields))), true};
}

Request login_request(const security::Credentials& login) {
  json::object body;
  body["name"] = login.user;
  body["password"] = login.password;
  return {"/v3/auth/authenticate", json::serialize(body)};
}

Reply read_reply(unsigned status, std::string_view text) {
  std::optional<Reply> reply =
      checked([=] { return reply_in(status, std::move(json::parse(text).as_object())); });
  if (reply) return std::move(*reply);
  if (status == 200) return {Verdict::broken, "its reply is not etcd's JSON"};
  return {Verdict::broken, fmt::format("HTTP status {}: {}{}", status, one_line(text),
                                       status == 404 ? "; etcd needs enable-grpc-gateway" : "")};
}

std::optional<Etcd::Revision> revision_in(const Reply& reply) {
  return checked([&] { return revision_of(reply.fields); });
}

std::optional<Etcd::Result> result_in(const Reply& reply) {
  return checked([&] {
    Etcd::Result result{flag_at(reply.fields, "succeeded"), revision_of(reply.fields)};
    for (const json::value& response : list_at(reply.fields, "responses")) {
      const json::value* read = response.as_object().if_contains("response_range");
      if (read == nullptr) continue;
      for (const json::value& entry : list_at(read->as_object(), "kvs"))
        result.entries.push_back(entry_of(entry.as_object(), false));
    }
    return result;
  });
}

std::optional<Etcd::Lease> lease_in(const Reply& reply) {
  return checked([&] {
    const int64_t ttl = std::clamp<int64_t>(number_at(reply.fields, "TTL"), 0, kMaxTtl);
    const Etcd::Lease lease{number_at(reply.fields, "ID"), std::chrono::seconds(ttl),
                            revision_of(reply.fields)};
    require(lease.id != 0);
    return lease;
  });
}

std::optional<std::vector<Etcd::Entry>> events_in(const Reply& reply) {
  return checked([&] {
    revision_of(reply.fields);
    std::vector<Etcd::Entry> events;
    for (const json::value& event : list_at(reply.fields, "events"))
      events.push_back(entry_of(event.at("kv").as_object(), text_at(event.as_object(), "type") == "DELETE"));
    return events;
  });
}

std::optional<std::string> token_in(const Reply& reply) {
  return checked([&] {
    // It goes into a header as it is.
    const std::string_view token = text_at(reply.fields, "token");
    require(!token.empty() &&
            std::ranges::all_of(token, [](char byte) { return byte > ' ' && byte <= '~'; }));
    return std::string(token);
  });
}

}  // namespace mcring::etcd
