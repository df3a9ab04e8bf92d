"""Measures mcring beside twemproxy and a direct memcached, interleaved. See docs/performance.md."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import report
from rig import BUILD, DIRECT, LOAD_CORE, PROXY_CORE, Contender, Figures, Workload, mcring, measure, twemproxy

PIPELINED = Workload("pipelined", "--connections 32 --depth 16")
UNPIPELINED = Workload("unpipelined", "--connections 64")
SKEW = "--zipf 1.2 --value-size 273 --sets 0.09"

WORKLOADS = [
    PIPELINED,
    Workload("multiget", "--connections 32 --keys-per-get 32 --sets 0"),
    UNPIPELINED,
    Workload("large", "--connections 16 --value-size 100000 --keys 1000"),
    Workload("idle", "--connections 1"),
    Workload("skewed-1", f"{UNPIPELINED.flags} {SKEW}"),
    Workload("skewed-16", f"{PIPELINED.flags} {SKEW}"),
    Workload("write-heavy", f"{PIPELINED.flags} --sets 0.8"),
    Workload("1000-connections", "--connections 1000"),
    Workload("connect-per-request", "--connections 16 --reconnect"),
    Workload("64-servers", PIPELINED.flags, servers=64),
    Workload("meta", f"{PIPELINED.flags} --meta"),
]

# Each is offered a share of what twemproxy reaches on it in a closed loop without delay.
OPEN_LOOPS = {
    f"{base.name}-at-{percent}%{'-1ms' if delay else ''}": (replace(base, delay_us=delay), percent / 100)
    for base in (UNPIPELINED, PIPELINED)
    for delay in (0, 1000)
    for percent in (10, 50)
}

MBUF_SIZES = (512, 2048, 16384, 131072)


def tuned_twemproxy(workload: Workload, seconds: float) -> tuple[Contender, float]:
    """With the buffer size that gives it the highest throughput on this workload, and that throughput."""
    trials = [(peer, measure(peer, workload, seconds)["throughput"]) for peer in map(twemproxy, MBUF_SIZES)]
    return max(trials, key=lambda trial: trial[1])


def compare(name: str, options: argparse.Namespace) -> dict[str, list[Figures]]:
    workload, share = OPEN_LOOPS.get(name) or (next(w for w in WORKLOADS if w.name == name), 0)
    contenders = [mcring()]
    if "--meta" not in workload.flags:  # twemproxy has no meta commands
        peer, capacity = tuned_twemproxy(replace(workload, delay_us=0), options.seconds / 2)
        contenders.append(peer)
        if share:
            workload = replace(workload, flags=f"{workload.flags} --rate {share * capacity:.0f}")
    contenders += [Contender(*extra.split("=", 1)) for extra in options.proxy]
    if not options.no_direct:
        contenders.append(DIRECT)

    runs: dict[str, list[Figures]] = {contender.name: [] for contender in contenders}
    for turn in range(options.rounds):
        first = turn % len(contenders)
        for contender in contenders[first:] + contenders[:first]:
            runs[contender.name].append(measure(contender, workload, options.seconds))
    return runs


def main() -> int:
    names = [workload.name for workload in WORKLOADS] + list(OPEN_LOOPS)
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    add = parser.add_argument
    add("workloads", nargs="*", metavar="WORKLOAD", help=f"default all: {' '.join(names)}".replace("%", "%%"))
    add("--rounds", type=int, default=5, help="default 5")
    add("--seconds", type=float, default=1.5, help="of each run; default 1.5")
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

    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "results.md").write_text("\n".join(table) + "\n")
    (options.out / "results.json").write_text(json.dumps(results))
    (options.out / "results.svg").write_text(report.chart(results))
    print(f"\nThe table, every run and the chart are in {options.out}/results.*")
    return 0


if __name__ == "__main__":
    sys.exit(main())
