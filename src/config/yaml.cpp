#include "config/yaml.h"

#include <fmt/format.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <algorithm>
#include <map>
#include <sstream>

namespace mcring::config {
namespace {

using Kind = Node::Kind;

struct OverLimit {
  Mark mark;
  std::string message;
};

Mark mark_of(const YAML::Mark& mark) { return {std::max(mark.line, 0) + 1, std::max(mark.column, 0) + 1}; }

OverLimit too_deep(Mark mark) {
  return {mark, fmt::format("nested more than {} levels deep; look for a missing ] or }}", kMaxDepth)};
}

// The parser scans all open brackets before it reports the first, so a run of them is caught here.
void check_brackets(const std::string& text) {
  Mark mark;
  size_t depth = 0;
  for (const char byte : text) {
    if ((byte == '[' || byte == '{') && ++depth > 8 * kMaxDepth) throw too_deep(mark);
    if ((byte == ']' || byte == '}') && depth > 0) --depth;
    mark = byte == '\n' ? Mark{mark.line + 1, 1} : Mark{mark.line, mark.column + 1};
  }
}

// Builds the tree from events, since the library's own tree hides repeated keys and has no limits.
class TreeBuilder final : public YAML::EventHandler {
 public:
  explicit TreeBuilder(Report& report) : report_(report) {}

  Node root;

  void OnDocumentStart(const YAML::Mark& /*mark*/) override {}
  void OnDocumentEnd() override {}
  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    open(Kind::null, mark, anchor);
    close();
  }
  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    open(Kind::scalar, mark, anchor);
    count(value.size() / 64, mark_of(mark));
    open_.back().node.text = value;
    open_.back().node.is_quoted = tag == "!";
    close();
  }
  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    open(Kind::list, mark, anchor);
  }
  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    open(Kind::map, mark, anchor);
  }
  void OnSequenceEnd() override { close(); }
  void OnMapEnd() override {
    pair_up(open_.back().node);
    close();
  }
  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end())
      throw OverLimit{mark_of(mark), "this alias is inside its own anchor; remove it"};
    const Anchor& target = found->second;
    if (open_.size() + target.depth > kMaxDepth) throw too_deep(mark_of(mark));
    count(target.size, mark_of(mark));
    Node copy = target.node;
    copy.anchored = false;
    attach(std::move(copy), target.depth);
  }

 private:
  struct Open {
    Node node;
    YAML::anchor_t anchor;
    size_t nodes_before;
    size_t depth = 1;
  };
  struct Anchor {
    Node node;
    size_t size;
    size_t depth;
  };

  void count(size_t nodes, Mark mark) {
    if ((nodes_ += nodes) <= kMaxNodes) return;
    throw OverLimit{mark, fmt::format("the file holds more than {} values once aliases are expanded; "
                                      "look for aliases of aliases",
                                      kMaxNodes)};
  }

  void open(Kind kind, const YAML::Mark& mark, YAML::anchor_t anchor) {
    if (open_.size() == kMaxDepth) throw too_deep(mark_of(mark));
    open_.push_back({{kind, mark_of(mark), anchor != YAML::NullAnchor}, anchor, nodes_});
    count(1, mark_of(mark));
  }

  void close() {
    Open done = std::move(open_.back());
    open_.pop_back();
    if (done.node.anchored) anchors_[done.anchor] = {done.node, nodes_ - done.nodes_before, done.depth};
    attach(std::move(done.node), done.depth);
  }

  void attach(Node node, size_t depth) {
    if (!open_.empty()) {
      open_.back().depth = std::max(open_.back().depth, depth + 1);
      open_.back().node.items.push_back(std::move(node));
    } else if (root.kind == Kind::null) {
      root = std::move(node);
    } else if (node.kind != Kind::null) {
      report_.error(node.mark, "", "a second YAML document starts here; remove the --- line above");
    }
  }

  // A mapping's children arrive as key, value, key, value.
  void pair_up(Node& map) {
    std::vector<Node> items = std::move(map.items);
    map.items.clear();
    std::map<std::string, Mark> seen;
    std::vector<Node> merged;
    for (size_t i = 0; i + 1 < items.size(); i += 2) {
      const Node& key = items[i];
      Node& value = items[i + 1];
      if (key.kind != Kind::scalar) {
        report_.error(key.mark, "", "a key must be plain text; put it in quotes, or remove the stray colon");
      } else if (key.text == "<<" && value.kind == Kind::list) {
        std::ranges::move(value.items, std::back_inserter(merged));
      } else if (key.text == "<<") {
        merged.push_back(std::move(value));
      } else if (const auto [first, added] = seen.emplace(key.text, key.mark); !added) {
        report_.error(key.mark, "",
                      fmt::format("key {} is repeated from line {}; keep one of them", in_quotes(key.text),
                                  first->second.line));
      } else {
        if (value.kind == Kind::null) value.mark = key.mark;  // the parser marks it on the next line
        map.entries.push_back({key.text, key.mark, std::move(value)});
      }
    }
    for (Node& source : merged) {
      if (source.kind != Kind::map)
        report_.error(source.mark, "", "<< merges only mappings; write <<: *anchor");
      for (Node::Entry& entry : source.entries) {
        if (seen.emplace(entry.key, entry.mark).second) map.entries.push_back(std::move(entry));
      }
    }
  }

  Report& report_;
  std::vector<Open> open_;
  std::map<YAML::anchor_t, Anchor> anchors_;
  size_t nodes_ = 0;
};

}  // namespace

const Node* Node::find(std::string_view key) const {
  const auto found = std::ranges::find(entries, key, &Entry::key);
  return found == entries.end() ? nullptr : &found->value;
}

std::optional<Node> parse_yaml(const std::string& text, Report& report) {
  const bool mended = report.failed();
  try {
    check_brackets(text);
    std::istringstream stream(text);
    YAML::Parser parser(stream);
    TreeBuilder builder(report);
    // On a stray comma the parser returns empty documents for ever.
    for (int documents = 0; parser.HandleNextDocument(builder); ++documents) {
      if (documents == 4) throw OverLimit{{}, "this is not one YAML document; look for a stray , or ---"};
    }
    return std::move(builder.root);
  } catch (const OverLimit& limit) {
    report.error(limit.mark, "", limit.message);
  } catch (const YAML::Exception& error) {
    if (mended) return std::nullopt;  // the guess at what a tab meant may be all that is wrong
    report.error(
        mark_of(error.mark), "",
        fmt::format(
            "not valid YAML ({}); check the indentation, colons and quotes here and on the line above",
            in_quotes(error.msg)));
  }
  return std::nullopt;
}

}  // namespace mcring::config
