"""Measures handover, replicas, the hot-key cache, state_dir and growth. See docs/costs.md."""

from __future__ import annotations

import argparse
import random
import signal
import socket
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import growth
import memory
import report
import restarts
import rig
import tenfold
from cluster import wait_until
from fleet import Fleet, figures_of
from rig import BUILD, Figures, converse, stat

PIPELINED = "--connections 32 --depth 16"


def move(title: str, settings: str, keys: int) -> str:
    """A fifth server joins, with these settings. The load stops at its first miss or wrong byte."""
    foreground = f"--keys {keys} --filled --connections 16 --rate 5000 --warm-up 0"
    with Fleet() as fleet:
        fleet.load(f"--keys {keys} --seconds 0.01 --warm-up 0")
        phases = [fleet.load(f"{foreground} --seed 2 --seconds 4")]
        fleet.settings = settings
        fleet.grow()
        phases.append(fleet.load(f"{foreground} --seed 3 --seconds 4"))
        requests = stat(fleet.port, "requests", "proxy")
        load = fleet.start_load(f"{foreground} --seed 4 --seconds 3600")
        wait_until("the load runs", lambda: stat(fleet.port, "requests", "proxy") > requests + 2000)
        began = time.monotonic()
        fleet.command("rebalance")
        seconds = time.monotonic() - began
        load.send_signal(signal.SIGUSR1)
        phases.append(figures_of(load))
        moved = stat(fleet.port, "rebalanced_keys", "proxy")
        fleet.load(f"--keys {keys} --filled --sets 0 --keys-per-get 32 --seconds 2")
        peak = rig.peak_mebibytes(fleet.pid)
    latencies = " | ".join(f"{phase['p50']:.0f}, {phase['p99']:.0f}" for phase in phases)
    return f"| {title} | {latencies} | {moved:,} in {seconds:.1f} s | {peak:.1f} |"


def moves(keys: int) -> str:
    head = "| p50 and p99, µs | Before | Window open | Rebalancing | Keys moved | Peak RSS, MiB |\n|---|"
    edits = {"A fifth server": "", "And a new placement": "placement: vnode"}
    return "\n".join([head + "--:|" * 5, *(move(title, edit, keys) for title, edit in edits.items())])


def hit_rates(settings: str, keys: int, steps: int, grow_at: int) -> list[float]:
    """An application that stores whatever it misses, reading a tenth of its keys in each step."""
    chooser = random.Random(1)
    rates = []
    with Fleet(settings) as fleet, socket.create_connection(("127.0.0.1", fleet.port)) as peer:

        def read(names: list[str]) -> int:
            found = set(converse(peer, f"get {' '.join(names)}\r\n", b"END\r\n").split())
            missed = [name for name in names if name not in found]
            sets = "".join(f"set {name} 0 0 1 noreply\r\nv\r\n" for name in missed)
            converse(peer, sets + "mn\r\n", b"MN\r\n")
            return len(names) - len(missed)

        for first in range(0, keys, 100):
            read([f"key{number}" for number in range(first, first + 100)])
        for step in range(steps):
            began = time.monotonic()
            if step == grow_at:
                fleet.grow()
            batches = [[f"key{chooser.randrange(keys)}" for _ in range(100)] for _ in range(keys // 1000)]
            rates.append(sum(map(read, batches)) / (100 * len(batches)))
            time.sleep(max(0, began + 0.25 - time.monotonic()))
    return rates


def handover(out: Path) -> str:
    lines = {
        name: hit_rates(settings, 100_000, 48, 8)
        for name, settings in (("handover", ""), ("handover off", "handover: {window: 0s}"))
    }
    (out / "handover.svg").write_text(report.hit_rate_chart(lines, 0.25))
    return "\n".join(f"Lowest hit rate, {name}: {min(rates):.2%}" for name, rates in lines.items())


def side_by_side(variants: dict[str, str], flags: str, rounds: int) -> str:
    runs: dict[str, list[Figures]] = {name: [] for name in variants}
    for _ in range(rounds):
        for name, settings in variants.items():
            with Fleet(settings) as fleet:
                fleet.load(f"{flags} --seconds 0.01")
                before = [stat(server, "cmd_get") + stat(server, "cmd_set") for server in fleet.servers]
                asked = stat(fleet.port, "requests", "proxy")
                figures = fleet.load(f"{flags} --filled --seconds 1.5")
                after = [stat(server, "cmd_get") + stat(server, "cmd_set") for server in fleet.servers]
                busiest = max(now - then for now, then in zip(after, before))
                figures["busiest"] = 100 * busiest / (stat(fleet.port, "requests", "proxy") - asked)
                runs[name].append(figures)
    columns = {name: report.COLUMNS[name] for name in ("proxy_cpu", "server_cpu", "throughput", "p99")}
    table = [f"| | {' | '.join(columns.values())} | Busiest server, per 100 requests |", "|---|" + "--:|" * 5]
    for name, figures_of_runs in runs.items():
        cells = [report.cell(figures_of_runs, figure) for figure in columns]
        share = median(run["busiest"] for run in figures_of_runs)
        table.append(f"| {name} | {' | '.join(cells)} | {share:.0f} |")
    return "\n".join(table)


def main() -> None:
    parser = argparse.ArgumentParser(prog="./dev bench features", description=__doc__)
    parser.add_argument("--keys", type=int, default=1_300_000, help="how many are stored for a rebalance")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=BUILD / "bench", help="folder for handover.svg")
    parser.add_argument("--only", default="", metavar="TITLE", help="the parts whose titles start so")
    options = parser.parse_args()
    copies = {"1 copy": "", "3 copies": "replicas: {copies: 3}"}
    cache = {"no cache": "", "cache": "hot_keys: {cache_ttl: 1s}"}
    skewed = "--connections 64 --zipf 1.2 --value-size 273"
    parts: dict[str, Callable[[], str]] = {
        "Rebalancing": lambda: moves(options.keys),
        "Four servers to five": lambda: handover(options.out),
        "Replicas, pipelined": lambda: side_by_side(copies, PIPELINED, options.rounds),
        "Zipf 1.2, 9% sets": lambda: side_by_side(cache, f"{skewed} --sets 0.09", options.rounds),
        "Zipf 1.2, no sets": lambda: side_by_side(cache, f"{skewed} --sets 0", options.rounds),
        "State, healthy": restarts.healthy,
        "State, in an outage": lambda: restarts.outage(options.rounds),
        "State, loading": lambda: restarts.loading(500_000),
        "Fences": lambda: restarts.fences(options.rounds),
        "Memory": memory.table,
        "Sizes": lambda: growth.sizes(options.rounds),
        "Reloads": lambda: growth.reloads(options.rounds),
        "Tenfold edits": tenfold.edits,
        "Tenfold aliases": tenfold.aliases,
        "Tenfold outage": lambda: tenfold.outage(options.rounds),
        "Tenfold pipelines": lambda: tenfold.meta_pipelines(options.rounds),
        "Workers": lambda: growth.workers(options.rounds),
    }
    report.print_parts(parts, options.only, parser)


if __name__ == "__main__":
    main()
