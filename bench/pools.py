"""Measures what the keys that link pools cost. See docs/costs.md."""

from __future__ import annotations

import argparse
import os
import shutil
import signal
from collections.abc import Callable
from statistics import median

import report
import rig
from fleet import MCRING, Fleet
from rig import BUILD, LOAD_CORE, Figures

WORKLOADS = {
    "Unpipelined": "--connections 64",
    "Pipelined": "--connections 32 --depth 16",
    "Multiget": "--connections 32 --keys-per-get 32 --sets 0",
}
KEYS = "--keys 10000"


def listed(ports: list[int]) -> str:
    return f"servers: [{', '.join(f'127.0.0.1:{port}' for port in ports)}]"


def use_pools(fleet: Fleet, main: str, others: list[str]) -> None:
    """Stops the proxy, and writes its next file."""
    fleet.kill_proxy()
    pools = "".join(f"  {line}\n" for line in [f"main: {{listen: 127.0.0.1:{fleet.port}, {main}}}", *others])
    fleet.file.write_text(f"threads: 1\ncontrol: mcring.sock\npools:\n{pools}")


def counted_run(flags: str, prefixes: int, binary: str, seconds: float) -> float:
    """Every key is `application:key:` and 16 hex digits, and matches one prefix. The others are as deep."""
    with Fleet() as fleet:
        fleet.load(f"{KEYS} --seconds 0.01 --warm-up 0")
        servers = f"{listed(fleet.servers[:4])}, timeout: 20s"
        others = [f"application:{name}{n}:" for n in range(prefixes) for name in ("cart", "kind", "user")]
        table = ", ".join(f'"{prefix}": cache' for prefix in ["application:key:", *others][:prefixes])
        if prefixes:
            use_pools(fleet, f"prefixes: {{{table}}}", [f"cache: {{{servers}}}"])
        else:
            use_pools(fleet, servers, [])
        fleet.start_counted_proxy(binary)
        count = fleet.count_instructions(f"{flags} {KEYS} --filled", seconds)
    return count


def instructions(rounds: int, seconds: float, earlier: str | None) -> str:
    if not shutil.which("valgrind"):
        return "This needs valgrind."
    columns = {"Plain": (0, MCRING), "2 prefixes": (2, MCRING), "1,000 prefixes": (1000, MCRING)}
    if earlier:
        columns["Plain, the other binary"] = (0, earlier)
    table = [f"| Instructions for each request | {' | '.join(columns)} |", "|---|" + "--:|" * len(columns)]
    for name, flags in WORKLOADS.items():
        runs = [[counted_run(flags, *column, seconds) for column in columns.values()] for _ in range(rounds)]
        counts = [median(column) for column in zip(*runs)]
        cells = [f"{counts[0]:,.0f}", *(f"{100 * (count / counts[0] - 1):+.1f}%" for count in counts[1:])]
        table.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(table)


def far_away(fleet: Fleet, servers: list[int], microseconds: int) -> list[int]:
    """Other ports for the servers, on which each reply is that much late."""
    ports = rig.free_ports(len(servers))
    routes = [str(number) for route in zip(ports, servers) for number in route]
    rig.start(fleet, [str(BUILD / "bench/delay"), str(microseconds), *routes], LOAD_CORE, ports[-1])
    return ports


def zoned_run(prefer: str, sets: int, seconds: float) -> Figures:
    with Fleet() as fleet:
        far = far_away(fleet, fleet.servers[:2], 2000)
        zones = [f"far: {{{listed(far)}}}", f"near: {{{listed(fleet.servers[2:4])}}}"]
        use_pools(fleet, f"replicas: {{pools: [far, near], prefer: {prefer}}}", zones)
        fleet.start_proxy()
        figures = fleet.load(f"{KEYS} --connections 16 --rate 2000 --sets {sets} --seconds {seconds}")
    return figures


def mirrored_run(mirror: str, seconds: float) -> Figures:
    with Fleet() as fleet:
        canary = far_away(fleet, fleet.servers[4:], 50_000) if mirror == "slow" else fleet.servers[4:]
        if mirror != "none":
            main = f"{listed(fleet.servers[:4])}, mirror: canary"
            use_pools(fleet, main, [f"canary: {{{listed(canary)}}}"])
            fleet.start_proxy()
        if mirror == "frozen":
            os.kill(fleet.server_pids[4], signal.SIGSTOP)
        figures = fleet.load(f"{KEYS} --connections 16 --rate 10000 --seconds {seconds}")
    return figures


def interleaved(runs: dict[str, Callable[[], Figures]], rounds: int) -> str:
    results = list(zip(*([run() for run in runs.values()] for _ in range(rounds))))
    figures = ("p50", "p99", "proxy_cpu")
    table = [f"| | {' | '.join(report.COLUMNS[figure] for figure in figures)} |", "|---|--:|--:|--:|"]
    for name, of_rounds in zip(runs, results):
        table.append(f"| {name} | {' | '.join(report.cell(list(of_rounds), figure) for figure in figures)} |")
    return "\n".join(table)


def main() -> None:
    parser = argparse.ArgumentParser(prog="./dev bench pools", description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=2, help="of a run")
    parser.add_argument("--against", metavar="BINARY", help="another build, to count a plain pool with")
    parser.add_argument("--only", default="", metavar="TITLE", help="the parts whose titles start so")
    options = parser.parse_args()
    seconds = options.seconds
    zones: dict[str, Callable[[], Figures]] = {
        "Reads, the near zone preferred": lambda: zoned_run("near", 0, seconds),
        "Reads, the far zone preferred": lambda: zoned_run("far", 0, seconds),
        "Sets": lambda: zoned_run("near", 1, seconds),
    }
    mirrors: dict[str, Callable[[], Figures]] = {
        "No mirror": lambda: mirrored_run("none", seconds),
        "A healthy mirror": lambda: mirrored_run("healthy", seconds),
        "One that is 50 ms away": lambda: mirrored_run("slow", seconds),
        "A frozen one": lambda: mirrored_run("frozen", seconds),
    }
    parts: dict[str, Callable[[], str]] = {
        "Prefixes": lambda: instructions(options.rounds, seconds, options.against),
        "Zones, 2 ms apart": lambda: interleaved(zones, options.rounds),
        "Mirrors": lambda: interleaved(mirrors, options.rounds),
    }
    report.print_parts(parts, options.only, parser)


if __name__ == "__main__":
    main()
