"""Measures what state_dir costs, and what a fence against leftovers does."""

from __future__ import annotations

import socket
import time
from statistics import median

import report
import rig
from fleet import Fleet
from rig import Figures, converse, stat

STATE_DIR = "state_dir: state"
ROOMY = "repair: {max_size: 1GiB}"
PIPELINED = "--connections 32 --depth 16"
UNPIPELINED = "--connections 64"


def healthy() -> str:
    with Fleet(top=STATE_DIR) as fleet:

        def files() -> dict[str, tuple[int, int]]:
            found = {file.name: file.stat() for file in (fleet.file.parent / "state").iterdir()}
            return {name: (file.st_size, file.st_mtime_ns) for name, file in found.items()}

        stat(fleet.port, "requests", "proxy")
        before = files()
        fleet.load(f"{PIPELINED} --sets 0.5 --seconds 3")
        changed = [name for name, file in files().items() if before.get(name) != file]
        requests = stat(fleet.port, "requests", "proxy")
    return f"Files written during {requests:,} requests: {len(changed)} of {len(before)}."


def writes_in_outage(top: str, flags: str, out: int) -> Figures:
    """Nearly every key is a new one, which is the most work for the journal."""
    with Fleet(ROOMY, top) as fleet:
        for server in fleet.servers[:out]:
            fleet.command("eject", f"127.0.0.1:{server}")
        figures = fleet.load(f"{flags} --keys 3000000 --value-size 32 --filled --sets 1 --seconds 1.5")
        if stat(fleet.port, "failed_writes", "proxy") > 0 or stat(fleet.port, "failovers", "proxy") == 0:
            raise RuntimeError("the writes did not fail over")
    return figures


def outage(rounds: int) -> str:
    table = ["| Only `set`, of new keys | Requests/s | With `state_dir` | Ratio |", "|---|--:|--:|--:|"]
    for name, flags in (("Unpipelined", UNPIPELINED), ("Pipelined", PIPELINED)):
        for out in (1, 3):
            pairs = [[writes_in_outage(top, flags, out) for top in ("", STATE_DIR)] for _ in range(rounds)]
            ratio = median(kept["throughput"] / plain["throughput"] for plain, kept in pairs)
            cells = " | ".join(report.cell(list(runs), "throughput") for runs in zip(*pairs))
            table.append(f"| {name}, {out} of 4 servers out | {cells} | {ratio:.2f} |")
    return "\n".join(table)


def seconds_to_restart(fleet: Fleet) -> float:
    fleet.kill_proxy()
    began = time.monotonic()
    fleet.start_proxy()
    stat(fleet.port, "requests", "proxy")
    return time.monotonic() - began


def loading(keys: int) -> str:
    """The keys come in no order, and the journal is as a kill leaves it."""
    with Fleet(ROOMY, STATE_DIR) as fleet:
        empty_seconds, empty_memory = seconds_to_restart(fleet), rig.peak_mebibytes(fleet.pid)
        out = f"127.0.0.1:{fleet.servers[0]}"
        fleet.command("eject", out)
        with socket.create_connection(("127.0.0.1", fleet.port)) as peer:
            written = 0
            while stat(fleet.port, f"server:{out}:ledger_keys", "proxy") < keys:
                names = (number * 2_654_435_761 % 2**32 for number in range(written, written + 2000))
                sets = "".join(f"set user:{name:027} 0 0 1 noreply\r\nv\r\n" for name in names)
                converse(peer, sets + "mn\r\n", b"MN\r\n")
                written += 2000
        journal = (fleet.file.parent / "state/journal").stat().st_size
        seconds = seconds_to_restart(fleet)
        loaded = stat(fleet.port, f"server:{out}:ledger_keys", "proxy")
        ledger = stat(fleet.port, "ledger_bytes", "proxy") / 2**20
        beyond = rig.peak_mebibytes(fleet.pid) - empty_memory - ledger
    return (
        f"{loaded:,} keys of 32 bytes, from a journal of {journal / 2**20:.0f} MiB: serving after "
        f"{seconds:.2f} s, against {empty_seconds:.2f} s with none.\n"
        f"Peak RSS is {beyond:.1f} MiB beyond an empty proxy and the ledger's {ledger:.0f} MiB."
    )


def after_scaling_in(flags: str, is_fenced: bool) -> Figures:
    """From four servers to five and back, which puts a fifth of the keys behind a fence."""
    with Fleet("handover: {window: 0s}") as fleet:
        fleet.load("--seconds 0.01 --warm-up 0")
        fleet.grow()
        fleet.write_file(4)
        fleet.command("reload")
        if not is_fenced:
            fleet.command("rebalance")
        if stat(fleet.port, f"server:127.0.0.1:{fleet.servers[0]}:fenced", "proxy") != is_fenced:
            raise RuntimeError("the fence is not as it should be")
        figures = fleet.load(f"{flags} --seconds 1.5")
    return figures


def fences(rounds: int) -> str:
    table = ["| After five servers to four | Proxy CPU, µs | Behind a fence | Ratio |", "|---|--:|--:|--:|"]
    loads = {"Unpipelined": UNPIPELINED, "Pipelined": PIPELINED, "Pipelined `mg`": f"{PIPELINED} --meta"}
    for name, flags in loads.items():
        pairs = [[after_scaling_in(flags, is_fenced) for is_fenced in (False, True)] for _ in range(rounds)]
        ratio = median(fenced["proxy_cpu"] / swept["proxy_cpu"] for swept, fenced in pairs)
        cells = " | ".join(report.cell(list(runs), "proxy_cpu") for runs in zip(*pairs))
        table.append(f"| {name} | {cells} | {ratio:.2f} |")
    return "\n".join(table)
