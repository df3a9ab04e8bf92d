"""Turns runs into a Markdown table and an SVG chart."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from html import escape
from statistics import median

from rig import Figures

Results = dict[str, dict[str, list[Figures]]]  # by workload, then by contender

COLUMNS = {
    "proxy_cpu": "Proxy CPU, µs",
    "server_cpu": "Server CPU, µs",
    "throughput": "Requests/s",
    "p50": "p50, µs",
    "p99": "p99, µs",
    "p999": "p99.9, µs",
    "rss": "Peak RSS, MiB",
}
PEERS = ("twemproxy", "memcached")
COMPARED = {"proxy_cpu": "Proxy CPU", "throughput": "Throughput", "p50": "p50", "p99": "p99"}
HEADER = f"| Workload | Through | {' | '.join(COLUMNS.values())} |\n|---|---|{'--:|' * len(COLUMNS)}"


def middle(runs: list[Figures], figure: str) -> float:
    return median(run[figure] for run in runs)


def number(value: float) -> str:
    if value >= 10_000:
        return f"{value / 1000:,.0f}k" if value >= 100_000 else f"{value / 1000:.1f}k"
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def cell(runs: list[Figures], figure: str) -> str:
    """The median, give or take half the range."""
    values = [run[figure] for run in runs]
    if median(values) == 0:
        return ""
    return f"{number(median(values))} ±{50 * (max(values) - min(values)) / median(values):.0f}%"


def lead(runs: dict[str, list[Figures]], peer: str, figure: str) -> float:
    """How many times better mcring is. It is taken within each round, where both saw the same machine."""
    ratio = median(ours[figure] / theirs[figure] for ours, theirs in zip(runs["mcring"], runs[peer]))
    return ratio if figure == "throughput" else 1 / ratio


def least_lead(runs: dict[str, list[Figures]], figure: str) -> float:
    return min(lead(runs, peer, figure) for peer in PEERS if peer in runs)


def rows(workload: str, runs: dict[str, list[Figures]]) -> str:
    lines = [[name, *(cell(figures, figure) for figure in COLUMNS)] for name, figures in runs.items()]
    return "\n".join(f"| {'' if i else workload} | {' | '.join(line)} |" for i, line in enumerate(lines))


def ratio_table(results: Results) -> str:
    lines = [
        "How many times better mcring is than twemproxy / than memcached's proxy:\n",
        f"| Workload | {' | '.join(COMPARED.values())} |\n|---|{'--:|' * len(COMPARED)}",
    ]
    for name, runs in results.items():
        leads = ([f"{lead(runs, p, figure):.2f}" if p in runs else "–" for p in PEERS] for figure in COMPARED)
        lines.append(f"| {name} | {' | '.join(map(' / '.join, leads))} |")
    return "\n".join(lines)


def text(x: float, y: float, content: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(content)}</text>'


def chart(results: Results) -> str:
    """mcring's lead over the better peer, with a panel for each figure."""
    left, top, row, width = 175, 56, 14, 175
    bottom = top + row * len(results)
    parts = [text(12, 20, "How many times better mcring is than the better peer (the line); orange is worse")]
    parts += [text(left - 12, top + row * i + 11, name, "end") for i, name in enumerate(results)]
    for column, (figure, title) in enumerate(COMPARED.items()):
        x = left + column * width
        leads = [least_lead(runs, figure) for runs in results.values()]
        unit = (width - 55) / max([1.0, *leads])
        parts.append(text(x, top - 12, title))
        for i, value in enumerate(leads):
            colour = "#999" if abs(value - 1) < 0.03 else "#2b6cb0" if value > 1 else "#dd6b20"
            y = top + row * i
            bar = f'x="{x}" y="{y + 2}" width="{value * unit:.1f}" height="10"'
            parts.append(f'<rect {bar} fill="{colour}"/>')
            parts.append(text(x + max(value, 1) * unit + 5, y + 11, f"{value:.2f}"))
        parts.append(f'<path d="M{x + unit:.1f} {top - 3}V{bottom}" stroke="#222"/>')
    return picture(left + width * len(COMPARED), bottom + 12, parts)


def hit_rate_chart(lines: dict[str, list[float]], step: float) -> str:
    """`step` is the seconds between two rates."""
    left, top, width, height, floor = 50, 40, 560, 180, 0.7
    steps = max(map(len, lines.values())) - 1
    parts = [text(12, 22, "Hit rate as a fifth server joins four")]
    for percent in range(70, 101, 10):
        y = top + height * (1 - percent / 100) / (1 - floor)
        parts.append(f'<path d="M{left} {y:.0f}h{width}" stroke="#ddd"/>')
        parts.append(text(left - 6, y + 4, f"{percent}%", "end"))
    for second in range(0, int(steps * step) + 1, 2):
        parts.append(text(left + width * second / step / steps, top + height + 18, f"{second} s", "middle"))
    for row, ((name, rates), colour) in enumerate(zip(lines.items(), ("#2b6cb0", "#dd6b20"))):
        heights = [top + height * (1 - rate) / (1 - floor) for rate in rates]
        points = " ".join(f"{left + width * i / steps:.0f},{y:.1f}" for i, y in enumerate(heights))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2.5"/>')
        parts.append(f'<g fill="{colour}">{text(left + width + 8, top + 4 + 16 * row, name)}</g>')
    return picture(left + width + 95, top + height + 30, parts)


def picture(width: int, height: int, parts: list[str]) -> str:
    size = f'width="{width}" height="{height}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    return "\n".join([head, '<rect width="100%" height="100%" fill="#fff"/>', *parts, "</svg>\n"])


def print_parts(parts: dict[str, Callable[[], str]], only: str, parser: argparse.ArgumentParser) -> None:
    """Measures the parts whose titles start with `only`."""
    chosen = [title for title in parts if title.lower().startswith(only.lower())]
    if not chosen:
        parser.error(f"--only takes the start of one of these: {'; '.join(parts)}")
    for title in chosen:
        print(f"\n{title}\n{parts[title]()}", flush=True)
