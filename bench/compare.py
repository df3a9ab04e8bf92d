"""Measures mcring beside twemproxy, memcached's proxy and a direct memcached. See docs/performance.md."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import report
import rig
from rig import BUILD, DIRECT, LOAD_CORE, PROXY_CORE, Contender, Figures, Workload
from trial import take_turns

PIPELINED = Workload("pipelined", "--connections 32 --depth 16")
UNPIPELINED = Workload("unpipelined", "--connections 64")
MULTIGET = Workload("multiget", "--connections 32 --keys-per-get 32 --sets 0")
SKEW = "--zipf 1.2 --value-size 273 --sets 0.09"

WORKLOADS = [
    UNPIPELINED,
    MULTIGET,
    PIPELINED,
    Workload("large", "--connections 16 --value-size 100000 --keys 1000"),
    Workload("idle", "--connections 1"),
    replace(UNPIPELINED, name="sidecar", via="unix"),
    replace(UNPIPELINED, name="tls", via="tls"),
    Workload("meta", f"{UNPIPELINED.flags} --meta"),
    replace(UNPIPELINED, name="cluster", is_clustered=True),
    replace(MULTIGET, name="multiget-md5", has_default_placement=True),
    Workload("skewed-1", f"{UNPIPELINED.flags} {SKEW}"),
    Workload("skewed-16", f"{PIPELINED.flags} {SKEW}"),
    Workload("write-heavy", f"{PIPELINED.flags} --sets 0.8"),
    Workload("1000-connections", "--connections 1000"),
    Workload("connect-per-request", "--connections 16 --reconnect"),
    Workload("64-servers", PIPELINED.flags, servers=64),
    Workload("meta-16", f"{PIPELINED.flags} --meta"),
]

# Each is offered a share of what twemproxy reaches on it in a closed loop without delay.
OPEN_LOOPS = {
    f"{base.name}-at-{percent}%{'-1ms' if delay else ''}": (replace(base, delay_us=delay), percent / 100)
    for base in (UNPIPELINED, PIPELINED)
    for delay in (0, 1000)
    for percent in (25, 50, 75)
}

TWEMPROXIES = tuple(map(rig.twemproxy, (512, 2048, 16384, 131072)))
MEMCACHED_PROXIES = tuple(map(rig.memcached_proxy, (False, True)))


@cache
def tuned(settings: tuple[Contender, ...], workload: Workload, seconds: float) -> tuple[Contender, float]:
    """The one that has the highest throughput on this workload, and that throughput."""
    throughputs = [report.middle(runs, "throughput") for runs in take_turns(settings, workload, 3, seconds)]
    return max(zip(settings, throughputs), key=lambda trial: trial[1])


def compare(name: str, options: argparse.Namespace) -> dict[str, list[Figures]]:
    workload, share = OPEN_LOOPS.get(name) or (next(w for w in WORKLOADS if w.name == name), 0)
    closed_loop = replace(workload, delay_us=0)
    contenders = [rig.mcring()]
    if "--meta" not in workload.flags and workload.via != "tls":  # twemproxy has neither
        peer, capacity = tuned(TWEMPROXIES, closed_loop, options.seconds / 2)
        contenders.append(peer)
        if share:
            workload = replace(workload, flags=f"{workload.flags} --rate {share * capacity:.0f}")
    contenders.append(tuned(MEMCACHED_PROXIES, closed_loop, options.seconds / 2)[0])
    contenders += [Contender(*extra.split("=", 1)) for extra in options.proxy]
    if not options.no_direct:
        contenders.append(DIRECT)

    runs = take_turns(contenders, workload, options.rounds, options.seconds)
    return {contender.name: figures for contender, figures in zip(contenders, runs)}


def main() -> int:
    names = [workload.name for workload in WORKLOADS] + list(OPEN_LOOPS)
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    add = parser.add_argument
    add("workloads", nargs="*", metavar="WORKLOAD", help=f"default all: {' '.join(names)}".replace("%", "%%"))
    add("--rounds", type=int, default=15, help="default 15")
    add("--seconds", type=float, default=0.3, help="of each turn; default 0.3")
    add("--proxy", action="append", default=[], metavar="NAME=COMMAND", help=Contender.__doc__)
    add("--no-direct", action="store_true", help="leave out the direct memcached")
    add("--out", type=Path, default=BUILD / "bench", help="folder for results.md, .json and .svg")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(names):
        parser.error(f"no workload {', '.join(unknown)}; there are {', '.join(names)}")
    if any("=" not in extra for extra in options.proxy) or options.rounds < 1:
        parser.error("--proxy takes NAME=COMMAND, and --rounds at least 1")
    if PROXY_CORE == LOAD_CORE:
        parser.error("the benchmark needs two cores")

    results: report.Results = {}
    table = [report.HEADER]
    print(table[0], flush=True)
    try:
        for name in options.workloads or names:
            results[name] = compare(name, options)
            table.append(report.rows(name, results[name]))
            print(table[-1], flush=True)
    except RuntimeError as error:
        print(error, file=sys.stderr)
        return 1

    table += ["", report.ratio_table(results)]
    print(f"\n{table[-1]}")
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "results.md").write_text("\n".join(table) + "\n")
    (options.out / "results.json").write_text(json.dumps(results))
    (options.out / "results.svg").write_text(report.chart(results))
    print(f"\nThe table, every run and the chart are in {options.out}/results.*")
    return 0


if __name__ == "__main__":
    sys.exit(main())
