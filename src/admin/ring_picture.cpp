#include "admin/ring_picture.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>

namespace mcring::admin {
namespace {

using placement::Balance;
using placement::Placement;

constexpr int kCentre = 240;
constexpr int kRingHeight = 480;
constexpr int kLegendLeft = 490;
constexpr int kLegendTop = 70;
constexpr int kRowHeight = 22;
constexpr int kBarWidth = 150;
constexpr size_t kLongestName = 40;
// Finer arcs could not be seen, so a larger ring is drawn by who owns each of this many even steps.
constexpr uint32_t kMaxArcs = 4096;

std::string escaped(std::string_view text) {
  std::string result;
  for (const char byte : text) {
    const size_t special = std::string_view("<>&\"").find(byte);
    result += special == std::string_view::npos ? std::string(1, byte) : fmt::format("&#{};", int{byte});
  }
  return result;
}

std::string shortened(const std::string& name) {
  return fmt::format("{:.{}}{}", name, kLongestName, name.size() > kLongestName ? "…" : "");
}

// Steps of the golden angle keep neighbours apart however many servers there are.
std::string colour(uint32_t server) {
  return fmt::format("hsl({:.0f},62%,{}%)", std::fmod(212 + server * 137.508, 360), 46 + server % 3 * 7);
}

std::vector<Stretch> by_share(const Balance& balance) {
  std::vector<Stretch> stretches;
  double at = 0;
  for (uint32_t i = 0; i < balance.servers.size(); ++i) {
    stretches.push_back({at, at + balance.servers[i].share, i});
    at = stretches.back().to;
  }
  return stretches;
}

std::string band(const Placement& placement, const std::vector<Stretch>& stretches, double radius,
                 int width) {
  const auto point = [radius](double turns) {
    const double angle = 2 * std::numbers::pi * turns;
    return fmt::format("{:.2f} {:.2f}", kCentre + radius * std::sin(angle),
                       kCentre - radius * std::cos(angle));
  };
  std::vector<std::string> paths(placement.members().size());
  for (const Stretch& stretch : stretches) {
    // One SVG arc cannot make a whole circle, so a long stretch is drawn in halves.
    const std::string halfway =
        fmt::format("A{0} {0} 0 0 1 {1}", radius, point((stretch.from + stretch.to) / 2));
    paths[stretch.server] +=
        fmt::format("M{0}{1}A{2} {2} 0 0 1 {3}", point(stretch.from),
                    stretch.to - stretch.from > 0.4 ? halfway : "", radius, point(stretch.to));
  }
  std::string svg;
  for (uint32_t i = 0; i < paths.size(); ++i) {
    svg += fmt::format(R"(<path d="{}" fill="none" stroke="{}" stroke-width="{}"><title>{}</title></path>)"
                       "\n",
                       paths[i], colour(i), width, escaped(placement.members()[i].title()));
  }
  return svg;
}

std::string text(double x, int y, std::string_view kind, std::string_view content) {
  return fmt::format(R"(<text x="{:.0f}" y="{}" class="{}">{}</text>)"
                     "\n",
                     x, y, kind, escaped(content));
}

std::string legend(const Placement& placement, const Balance& balance, int bars_left) {
  double largest = 0;
  for (const Balance::Server& server : balance.servers)
    largest = std::max({largest, server.share, server.fair});
  const int right = bars_left + kBarWidth;
  std::string svg = text(kLegendLeft, kLegendTop - 16, "note", "server") +
                    text(bars_left, kLegendTop - 16, "note", "share, and | fair share") +
                    text(right + 140, kLegendTop - 16, "note end", "deviation");
  for (uint32_t i = 0; i < balance.servers.size(); ++i) {
    const Balance::Server& server = balance.servers[i];
    const int y = kLegendTop + static_cast<int>(i) * kRowHeight;
    svg += text(kLegendLeft, y + 12, "", shortened(placement.members()[i].title()));
    svg += fmt::format(R"(<rect x="{}" y="{}" width="{:.1f}" height="14" rx="2" fill="{}"/>)", bars_left, y,
                       kBarWidth * server.share / largest, colour(i));
    svg += fmt::format(R"(<rect x="{:.1f}" y="{}" width="1.5" height="18" fill="#222"/>)",
                       bars_left + kBarWidth * server.fair / largest, y - 2);
    svg += text(right + 68, y + 12, "end", fmt::format("{:.2f}%", 100 * server.share));
    svg += text(right + 140, y + 12, "end", fmt::format("{:+.1f}%", 100 * server.deviation()));
  }
  return svg;
}

}  // namespace

std::vector<Stretch> stretches_of(const placement::Ring& ring) {
  std::vector<Stretch> stretches;
  if (const std::vector<placement::Arc> arcs = ring.arcs(); arcs.size() <= kMaxArcs) {
    for (const placement::Arc& arc : arcs)
      stretches.push_back({arc.first / 0x1p32, arc.first / 0x1p32 + arc.fraction(), arc.server});
    return stretches;
  }
  for (uint32_t step = 0; step < kMaxArcs; ++step) {
    const uint32_t owner = ring.points()[ring.find(step * (UINT32_MAX / kMaxArcs))].server;
    stretches.push_back({1.0 * step / kMaxArcs, (step + 1.0) / kMaxArcs, owner});
  }
  return stretches;
}

void RingPicture::add(std::string_view pool, const Placement& placement, const Balance& balance) {
  size_t longest = 8;
  for (const placement::Member& member : placement.members())
    longest = std::max(longest, member.title().size());
  const int bars_left = kLegendLeft + 8 * static_cast<int>(std::min(longest, kLongestName + 1)) + 16;

  body_ += fmt::format(R"svg(<g transform="translate(0 {})">)svg"
                       "\n",
                       height_);
  if (placement.ring() != nullptr) body_ += band(placement, stretches_of(*placement.ring()), 190, 44);
  body_ += band(placement, by_share(balance), 152, 16);
  body_ += text(kCentre, kCentre - 26, "title middle", fmt::format("{:.20}", pool));
  body_ += text(kCentre, kCentre - 2, "middle",
                fmt::format("{}, {}", placement.spec().dialect->name, hash_of(placement.spec()).name));
  body_ +=
      text(kCentre, kCentre + 18, "middle", fmt::format("load deviation {:.1f}%", 100 * balance.deviation));
  body_ += text(kCentre, kCentre + 40, "note middle", fmt::format("{:016x}", placement.fingerprint()));
  body_ += text(kCentre, kRingHeight - 8, "note middle",
                placement.ring() != nullptr ? "outside: the hash space, clockwise from 0; inside: shares"
                                            : "this placement has no ring; shares are sampled");
  body_ += legend(placement, balance, bars_left) + "</g>\n";
  width_ = std::max(width_, bars_left + kBarWidth + 164);
  height_ += 16 + std::max(kRingHeight, kLegendTop + static_cast<int>(balance.servers.size()) * kRowHeight);
}

std::string RingPicture::svg() const {
  return fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" width="{0}" height="{1}" viewBox="0 0 {0} {1}">
<style>
text {{ font: 13px sans-serif; fill: #222 }}
.title {{ font-size: 20px; font-weight: bold }} .note {{ font-size: 12px; fill: #666 }}
.middle {{ text-anchor: middle }} .end {{ text-anchor: end }}
</style>
<rect width="100%" height="100%" fill="#fff"/>
{2}</svg>
)",
      width_, height_, body_);
}

}  // namespace mcring::admin
