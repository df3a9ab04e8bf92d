"""Measures the costs that must not grow tenfold when the edits, the servers or the pipeline do."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from statistics import median

import report
import rig
from fleet import Fleet, Proxy, addresses
from rig import LOAD_CORE, converse, stat


def wait_until(is_met: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 60
    while not is_met():
        if time.monotonic() > deadline:
            raise RuntimeError("the proxy did not reach the state to be measured")
        time.sleep(0.02)


def deletes_per_set(edits: int) -> float:
    """Each edit gives one of ten servers another weight."""
    with ExitStack() as stack:
        ports = rig.free_ports(10)
        for port in ports:
            rig.start_memcached(stack, port)
        weights = [100] * len(ports)

        def servers() -> list[str]:
            return [f"127.0.0.1:{port}:{weight}" for port, weight in zip(ports, weights)]

        proxy = stack.enter_context(Proxy(servers(), "placement: vnode, vnodes: 2"))
        for edit in range(edits):
            weights[edit % len(ports)] += 10
            proxy.reload(servers())
        sets = "".join(f"set key{n} 0 0 1 noreply\r\nv\r\n" for n in range(10_000))
        converse(proxy.client, sets + "mn\r\n", b"MN\r\n")
        deletes = sum(stat(port, "delete_misses") for port in ports) / 10_000
    return deletes


def edits() -> str:
    table = ["| Ring edits in one window, on 10 servers | Deletes for each `set` |", "|--:|--:|"]
    return "\n".join(table + [f"| {count} | {deletes_per_set(count):.2f} |" for count in (2, 20, 200)])


def alias_search(count: int) -> str:
    """The servers are addresses of one memcached, which is the worst case and needs only one process."""
    with ExitStack() as stack:
        (port,) = rig.free_ports(1)
        servers = addresses(count, port)
        listen = ",".join([f"127.0.0.1:{port}", *servers])
        rig.start(stack, [*rig.memcached_command(port), "-c", "8192", "-l", listen], LOAD_CORE, port)
        proxy = stack.enter_context(Proxy(servers[: count // 2], "timeout: 10s"))
        proxy.reload(servers)
        wait_until(lambda: stat(port, "delete_hits") > 0)
        commands = stat(port, "cmd_get") + stat(port, "cmd_set")
        row = f"| {count // 2:,} to {count:,} | {commands:,} | {rig.peak_mebibytes(proxy.pid):.1f} |"
    return row


def aliases() -> str:
    table = ["| Servers | Commands to find aliases | Peak RSS, MiB |", "|---|--:|--:|"]
    return "\n".join(table + [alias_search(count) for count in (10, 100, 1000)])


def cpu_with_all_ejected(count: int) -> float:
    closed = rig.free_ports(2)[1]
    with Proxy(addresses(count, closed), "health: {eject_after: 1, probe_interval: 1m}") as proxy:
        line = f"get {' '.join(f'key{n}' for n in range(20_000))}\r\n"

        def are_all_ejected() -> bool:
            converse(proxy.client, line, b"END\r\n")
            return stat(proxy.port, "servers_ejected", "proxy") == count

        wait_until(are_all_ejected)
        before = proxy.cpu_microseconds()
        for _ in range(10):
            converse(proxy.client, line, b"END\r\n")
        used = (proxy.cpu_microseconds() - before) / 200_000
    return used


def outage(rounds: int) -> str:
    table = ["| Servers, all ejected | Proxy CPU for each key, µs |", "|--:|--:|"]
    for count in (10, 100, 1000):
        table.append(f"| {count:,} | {median(cpu_with_all_ejected(count) for _ in range(rounds)):.2f} |")
    return "\n".join(table)


def meta_pipelines(rounds: int) -> str:
    table = ["| Pipeline of `mg`, with two copies | Proxy CPU for each, µs |", "|--:|--:|"]
    with Fleet("replicas: {copies: 2}") as fleet:
        fleet.load("--seconds 0.01 --warm-up 0")
        for depth in (5, 50, 500):
            flags = f"--filled --meta --sets 0 --connections 1 --depth {depth} --seconds 0.5"
            runs = [fleet.load(flags) for _ in range(rounds)]
            table.append(f"| {depth} | {report.cell(runs, 'proxy_cpu')} |")
    return "\n".join(table)
