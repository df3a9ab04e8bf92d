#include "support/model_server.h"

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>

namespace mcring::testing {
namespace {

bool is_storage(const std::string& verb) {
  return verb == "set" || verb == "add" || verb == "replace" || verb == "append" || verb == "cas";
}

// The flag's token with its letter, or nothing.
std::string flag(const std::vector<std::string>& words, char letter) {
  const auto found = std::find_if(words.begin() + 2, words.end(),
                                  [letter](const std::string& word) { return word[0] == letter; });
  return found == words.end() ? "" : *found;
}

}  // namespace

std::string ModelServer::serve(std::string& input) {
  if (std::exchange(expired_by_, second_) != second_)
    std::erase_if(items_, [this](const auto& entry) { return entry.second.expires <= second_; });
  std::string replies;
  size_t done = 0;
  for (size_t end = input.find("\r\n"); end != std::string::npos; end = input.find("\r\n", done)) {
    Words words(1);
    for (size_t i = done; i < end; ++i) {
      if (input[i] == ' ') {
        words.emplace_back();
      } else {
        words.back() += input[i];
      }
    }
    const size_t block = is_storage(words[0]) ? std::stoul(words.at(4)) + 2
                         : words[0] == "ms"   ? std::stoul(words.at(2)) + 2
                                              : 0;
    if (input.size() < end + 2 + block) break;
    replies += run(words, input.substr(end + 2, block == 0 ? 0 : block - 2));
    done = end + 2 + block;
  }
  input.erase(0, done);
  return replies;
}

std::vector<std::string> ModelServer::keys() const {
  std::vector<std::string> all;
  for (const auto& [key, item] : items_) all.push_back(key);
  return all;
}

void ModelServer::move_items() {
  if (release_ >= "1.6.24") return;
  for (auto& [key, item] : items_) item.cas = ++last_cas_;
}

std::string_view ModelServer::put(std::string_view mode, const std::string& key, const std::string& value) {
  const bool exists = items_.contains(key);
  if (mode != "set" && exists == (mode == "add")) return "NOT_STORED";
  if (mode == "append") {
    items_[key].value += value;
    items_[key].cas = ++last_cas_;
  } else {
    store(key, value);
  }
  return "STORED";
}

std::string ModelServer::run(const Words& words, const std::string& block) {
  const std::string& verb = words[0];
  if (verb[0] == 'g') return retrieve(words);
  if (verb[0] == 'm') return run_meta(words, block);
  if (verb == "version") return "VERSION " + release_ + "\r\n";
  if (verb == "stats")
    return fmt::format("STAT curr_items {}\r\nSTAT cmd_flush {}\r\nEND\r\n", items_.size(), flushes_);
  if (verb == "flush_all") {
    items_.clear();
    ++flushes_;
    return "OK\r\n";
  }
  const std::string& key = words.at(1);
  const auto store_by = [&](std::string_view mode) {
    const std::string_view outcome = put(mode, key, block);
    if (outcome == "STORED" && mode != "append" && key.starts_with("mcring:") && words.at(3) != "0")
      items_[key].expires = second_ + std::stoll(words.at(3));
    return fmt::format("{}\r\n", outcome);
  };
  if (is_storage(verb) && verb != "cas") return store_by(verb);
  if (!items_.contains(key)) return "NOT_FOUND\r\n";
  if (verb == "cas" && std::stoull(words.at(5)) != items_[key].cas) return "EXISTS\r\n";
  if (verb == "cas") return store_by("set");
  if (verb != "delete" && verb != "touch") throw std::runtime_error("the model does not know " + verb);
  if (verb == "delete" || words.at(2)[0] == '-') items_.erase(key);
  return verb == "delete" ? "DELETED\r\n" : "TOUCHED\r\n";
}

std::string ModelServer::retrieve(const Words& words) {
  std::string reply;
  for (size_t i = words[0].starts_with("gat") ? 2 : 1; i < words.size(); ++i) {
    if (const auto item = items_.find(words[i]); item != items_.end()) {
      const std::string cas = words[0].ends_with('s') ? fmt::format(" {}", item->second.cas) : "";
      reply += fmt::format("VALUE {} {} {}{}\r\n{}\r\n", words[i], item->second.flags,
                           item->second.value.size(), cas, item->second.value);
    }
  }
  return reply + "END\r\n";
}

std::string ModelServer::run_meta_set(const Words& words, const std::string& block) {
  static const std::map<std::string, std::string_view> modes{
      {"", "set"}, {"MS", "set"}, {"ME", "add"}, {"MR", "replace"}, {"MA", "append"}};
  const std::string& key = words.at(1);
  if (const std::string cas = flag(words, 'C'); !cas.empty()) {
    if (!items_.contains(key)) return "NF";
    if (std::stoull(cas.substr(1)) != items_[key].cas) return "EX";
  }
  const std::string_view mode = modes.at(flag(words, 'M'));
  if (put(mode, key, block) != "STORED") return "NS";
  const std::string life = flag(words, 'T');
  if (mode != "append" && !flag(words, 'F').empty()) items_[key].flags = flag(words, 'F').substr(1);
  if (mode != "append" && !life.empty() && life != "T0")
    items_[key].expires = second_ + std::stoll(life.substr(1));
  return "HD";
}

std::string ModelServer::run_meta(const Words& words, const std::string& block) {
  const std::string& verb = words[0];
  const std::string& key = words.at(1);
  const auto ending = [&] {
    std::string text;
    if (!flag(words, 'f').empty() && items_.contains(key)) text += " f" + items_[key].flags;
    if (!flag(words, 'c').empty() && items_.contains(key)) text += fmt::format(" c{}", items_[key].cas);
    if (!flag(words, 'O').empty()) text += " " + flag(words, 'O');
    return text + "\r\n";
  };
  if (verb == "ms") {
    const std::string code = run_meta_set(words, block);
    return code + ending();
  }
  const auto item = items_.find(key);
  if (item == items_.end()) return (verb == "md" ? "NF" : "EN") + ending();
  if (verb == "me") return fmt::format("ME {} exp=-1 cas={}\r\n", key, item->second.cas);
  if (verb == "mg" && flag(words, 'v').empty()) return "HD" + ending();
  if (verb == "mg")
    return fmt::format("VA {}{}{}\r\n", item->second.value.size(), ending(), item->second.value);
  if (const std::string cas = flag(words, 'C');
      !cas.empty() && std::stoull(cas.substr(1)) != item->second.cas)
    return "EX" + ending();
  items_.erase(item);
  return "HD" + ending();
}

}  // namespace mcring::testing
