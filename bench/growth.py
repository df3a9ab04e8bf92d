"""Measures how cost grows with the size of a request, the fleet and the number of workers."""

from __future__ import annotations

import time
from pathlib import Path
from statistics import median

import report
import rig
import trial
from fleet import Fleet, Proxy, addresses
from rig import Workload


def sizes(rounds: int) -> str:
    """Each row has ten times the keys or servers of the one before."""
    shapes = {
        **{f"Multiget of {n:,} keys": (f"--keys-per-get {n}", n, 4) for n in (100, 1000, 10_000, 100_000)},
        **{f"Pipeline of {n:,} gets": (f"--depth {n}", 1, 4) for n in (100, 1000, 10_000, 100_000)},
        **{f"Multiget of 1,000 keys on {n} servers": ("--keys-per-get 1000", 1000, n) for n in (10, 100)},
    }
    table = ["| One client | Proxy CPU for each key, µs | Peak RSS, MiB |", "|---|--:|--:|"]
    for name, (flags, keys, servers) in shapes.items():
        workload = Workload(name, f"--connections 1 --sets 0 {flags}", servers)
        (runs,) = trial.take_turns([rig.mcring()], workload, rounds, 0.5)
        for run in runs:
            run["proxy_cpu"] /= keys
        table.append(f"| {name} | {report.cell(runs, 'proxy_cpu')} | {report.cell(runs, 'rss')} |")
    return "\n".join(table)


def reload_with(servers: int) -> tuple[float, float]:
    """The milliseconds that adding one server takes, and the peak RSS. The servers need not exist."""
    closed = rig.free_ports(2)[1]
    with Proxy(addresses(servers, closed)) as proxy:
        began = time.monotonic()
        proxy.reload(addresses(servers + 1, closed))
        figures = 1000 * (time.monotonic() - began), rig.peak_mebibytes(proxy.pid)
    return figures


def reloads(rounds: int) -> str:
    table = ["| Servers | Reload that adds one, ms | Peak RSS, MiB |", "|--:|--:|--:|"]
    for servers in (10, 100, 1000):
        taken, memory = map(median, zip(*(reload_with(servers) for _ in range(rounds))))
        table.append(f"| {servers:,} | {taken:.0f} | {memory:.1f} |")
    return "\n".join(table)


def worker_nanoseconds(pid: int) -> list[int]:
    tasks = sorted(Path(f"/proc/{pid}/task").iterdir())
    workers = [task for task in tasks if (task / "comm").read_text().startswith("worker")]
    return [int((task / "schedstat").read_text().split()[0]) for task in workers]


def workers(rounds: int) -> str:
    """Both run on the proxy's core, so that neither has the servers for neighbours."""
    table = ["| Two workers | Busier one's share of their CPU |", "|---|--:|"]
    for name, flags in (("Pipelined", "--connections 32 --depth 16"), ("Unpipelined", "--connections 64")):
        shares = []
        for _ in range(rounds):
            with Fleet(top="threads: 2") as fleet:
                fleet.load(f"{flags} --seconds 0.01 --warm-up 0")  # one connection stores the keys
                before = worker_nanoseconds(fleet.pid)
                fleet.load(f"{flags} --filled --seconds 1")
                used = [now - then for now, then in zip(worker_nanoseconds(fleet.pid), before)]
            shares.append({"share": 100 * max(used) / sum(used)})
        table.append(f"| {name} | {report.middle(shares, 'share'):.1f}% |")
    return "\n".join(table)
