"""Measures what a cluster costs each request, how long its steps take, and what an idle member does."""

from __future__ import annotations

import argparse
import base64
import http.client
import json
import os
import queue
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import report
import rig
from fleet import MCRING, Fleet
from rig import LOAD_CORE, PROXY_CORE, Figures

PIPELINED = "--connections 32 --depth 16"
# The load generator's flags, and the pool's settings. Without a cluster, too, a write waits for both copies.
WORKLOADS = {
    "Unpipelined": ("--connections 64", ""),
    "Pipelined": (PIPELINED, ""),
    "Multiget": ("--connections 32 --keys-per-get 32 --sets 0", ""),
    "Pipelined `set`, 2 copies": (f"{PIPELINED} --sets 1", "replicas: {copies: 2, write_acks: all}"),
}
# A step lasts from the view that has the first state to the view that has the second.
STEPS = [("watching", "moving"), ("moving", "settled"), ("paused", "out"), ("returning", "returned"),
         ("returned", "in")]
PATIENCE = 60


def wait_until(what: str, is_true: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not is_true():
        if time.monotonic() > deadline:
            raise RuntimeError(f"gave up waiting until {what}")
        time.sleep(0.02)


def get(port: int, path: str) -> str:
    """Empty unless it succeeds."""
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as peer:
        try:
            peer.request("GET", path)
            reply = peer.getresponse()
        except ConnectionError:
            return ""
        return reply.read().decode() if reply.status == 200 else ""


def cpu_seconds(pid: int) -> float:
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


class Etcd(ExitStack):
    """One node, on the load's core."""

    def __init__(self) -> None:
        super().__init__()
        self.port, peer_port = rig.free_ports(2)
        client, peer = (f"http://127.0.0.1:{port}" for port in (self.port, peer_port))
        command = [
            os.environ.get("MCRING_ETCD", "etcd"),
            f"--data-dir={self.enter_context(tempfile.TemporaryDirectory())}",
            f"--listen-client-urls={client}",
            f"--advertise-client-urls={client}",
            f"--listen-peer-urls={peer}",
            f"--initial-advertise-peer-urls={peer}",
            f"--initial-cluster=default={peer}",
            "--logger=zap",
        ]
        self.pid = rig.start(self, command, LOAD_CORE, self.port)
        wait_until("etcd is healthy", lambda: "true" in get(self.port, "/health"))

    def section(self) -> str:
        return f"cluster: {{etcd: [127.0.0.1:{self.port}]}}"

    def requests(self) -> float:
        lines = get(self.port, "/metrics").splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith("grpc_server_msg_received"))


@dataclass(frozen=True)
class View:
    seen: float
    pool: dict[str, Any]

    def states(self, server: str) -> tuple[str, str]:
        """The ring edit's stage, and that server's phase."""
        return self.pool["stage"], self.pool["servers"].get(server, {}).get("phase", "in")


class ViewWatch(ExitStack):
    """Notes when each view arrives, on a thread of its own."""

    def __init__(self, etcd: Etcd) -> None:
        super().__init__()
        self.arrivals: queue.Queue[View] = queue.Queue()
        peer = self.enter_context(closing(http.client.HTTPConnection("127.0.0.1", etcd.port)))
        key = base64.b64encode(b"/mcring/mcring/live/shared/view").decode()
        peer.request("POST", "/v3/watch", json.dumps({"create_request": {"key": key}}))
        self.reply = peer.getresponse()
        self.reply.readline()
        reader = threading.Thread(target=self.read)
        reader.start()
        self.callback(reader.join)
        self.callback(peer.sock.shutdown, socket.SHUT_RDWR)

    def read(self) -> None:
        try:
            for line in self.reply:
                seen = time.monotonic()
                for event in json.loads(line)["result"].get("events", []):
                    view = json.loads(base64.b64decode(event["kv"]["value"]))
                    self.arrivals.put(View(seen, view["pools"]["main"]))
        except (http.client.IncompleteRead, ConnectionError):
            return

    def follow(self, server: str, states: list[str]) -> dict[str, float]:
        """When each of those states was first seen, in that order."""
        seen = {}
        for state in states:
            view = self.arrivals.get(timeout=PATIENCE)
            while state not in view.states(server):
                view = self.arrivals.get(timeout=PATIENCE)
            seen[state] = view.seen
        return seen


class Members(ExitStack):
    """Five servers, and proxies on one core in front of the first four, all with the default lease."""

    def __init__(self, etcd: Etcd | None, count: int, top: str = "") -> None:
        super().__init__()
        self.top = f"{top}\n{etcd.section() if etcd else ''}"
        ports = rig.free_ports(5 + 2 * count)
        self.servers = [f"127.0.0.1:{port}" for port in ports[:5]]
        self.listens, self.admins = ports[5::2], ports[6::2]
        for port in ports[:5]:
            rig.start_memcached(self, port)
        folders = [Path(self.enter_context(tempfile.TemporaryDirectory())) for _ in range(count)]
        self.files = [folder / "proxy.yaml" for folder in folders]
        self.write_files(4)
        self.pids = [
            rig.start(self, [MCRING, "-c", str(file)], PROXY_CORE, port)
            for file, port in zip(self.files, self.listens)
        ]
        if etcd:
            wait_until("all have joined", lambda: all(self.counts(port) == count for port in self.admins))

    @staticmethod
    def counts(admin: int) -> int:
        """How many members that one knows of, once it serves."""
        if not get(admin, "/readyz"):
            return 0
        return int(json.loads(get(admin, "/status.json"))["cluster"]["members"])

    def write_files(self, servers: int) -> None:
        for file, listen, admin in zip(self.files, self.listens, self.admins):
            pool = f"listen: 127.0.0.1:{listen}, servers: [{', '.join(self.servers[:servers])}]"
            file.write_text(
                f"{self.top}\nthreads: 1\nadmin: 127.0.0.1:{admin}\ncontrol: mcring.sock\n"
                f"pools:\n  main: {{{pool}}}\n"
            )

    def edit(self, servers: int) -> None:
        self.write_files(servers)
        for pid in self.pids:
            os.kill(pid, signal.SIGHUP)

    def order(self, verb: str) -> None:
        command = [MCRING, verb, self.servers[0], "-c", str(self.files[-1])]
        subprocess.run(command, check=True, capture_output=True)


def serving_fleet(stack: ExitStack, settings: str, is_member: bool) -> Fleet:
    """etcd runs in either case, so that the ports are the same, and with them the keys' places."""
    etcd = stack.enter_context(Etcd())
    return stack.enter_context(Fleet(settings, f"threads: 1\n{etcd.section() if is_member else ''}"))


def wait_until_serving(fleet: Fleet) -> None:
    with socket.create_connection(("127.0.0.1", fleet.port)) as peer:
        wait_until("it serves", lambda: rig.converse(peer, "set k 0 0 1\r\nv\r\n", b"\r\n") == "STORED\r\n")


def timed_run(flags: str, settings: str, is_member: bool, seconds: float) -> Figures:
    with ExitStack() as stack:
        fleet = serving_fleet(stack, settings, is_member)
        wait_until_serving(fleet)
        figures = fleet.load(f"{flags} --seconds {seconds}")
    return figures


def cpu(rounds: int, seconds: float) -> str:
    table = ["| | Proxy CPU, µs | In a cluster | Ratio | Its range |", "|---|--:|--:|--:|--:|"]
    for name, (flags, settings) in WORKLOADS.items():
        runs: dict[bool, list[Figures]] = {False: [], True: []}
        for number in range(rounds):
            for is_member in (False, True) if number % 2 == 0 else (True, False):
                runs[is_member].append(timed_run(flags, settings, is_member, seconds))
        ratios = [member["proxy_cpu"] / alone["proxy_cpu"] for alone, member in zip(runs[False], runs[True])]
        cells = " | ".join(report.cell(figures, "proxy_cpu") for figures in runs.values())
        table.append(f"| {name} | {cells} | {median(ratios):.3f} | {min(ratios):.3f} to {max(ratios):.3f} |")
    return "\n".join(table)


def counted_run(flags: str, settings: str, is_member: bool, seconds: float) -> float:
    with ExitStack() as stack:
        fleet = serving_fleet(stack, f"{settings}\n    timeout: 20s", is_member)
        wait_until_serving(fleet)
        fleet.load(f"{flags} --keys 10000 --seconds 0.01 --warm-up 0")
        # A member that was killed would hold up its successor for a lease.
        os.kill(fleet.pid, signal.SIGTERM)
        os.waitid(os.P_PID, fleet.pid, os.WEXITED | os.WNOWAIT)
        fleet.kill_proxy()
        fleet.start_counted_proxy()
        wait_until_serving(fleet)
        count = fleet.count_instructions(f"{flags} --keys 10000 --filled", seconds)
    return count


def instructions(rounds: int, seconds: float) -> str:
    if not shutil.which("valgrind"):
        return "This needs valgrind."
    table = ["| | Instructions for each request | In a cluster | Ratio |", "|---|--:|--:|--:|"]
    for name, (flags, settings) in WORKLOADS.items():
        pairs = [[counted_run(flags, settings, on, seconds) for on in (False, True)] for _ in range(rounds)]
        cells = " | ".join(f"{median(counts):,.0f}" for counts in zip(*pairs))
        table.append(f"| {name} | {cells} | {median(member / alone for alone, member in pairs):.3f} |")
    return "\n".join(table)


def step_times(count: int, top: str, rounds: int) -> dict[tuple[str, str], list[float]]:
    """In milliseconds. Each round adds a server or removes it, and then ejects and restores another."""
    times: dict[tuple[str, str], list[float]] = {step: [] for step in STEPS}
    with Etcd() as etcd, Members(etcd, count, top) as members, ViewWatch(etcd) as watch:
        server = members.servers[0]
        for number in range(rounds):
            members.edit(5 - number % 2)
            seen = watch.follow(server, ["watching", "moving", "settled"])
            time.sleep(0.5)
            members.order("eject")
            seen |= watch.follow(server, ["paused", "out"])
            time.sleep(0.5)
            members.order("restore")
            seen |= watch.follow(server, ["returning", "returned", "in"])
            time.sleep(0.5)
            for first, second in STEPS:
                times[first, second].append(1000 * (seen[second] - seen[first]))
    return times


def steps(rounds: int, most: int) -> str:
    names = " | ".join(f"{first} to {second}" for first, second in STEPS)
    table = [f"| Median (maximum), ms | {names} | Any step |", "|---|" + "--:|" * (len(STEPS) + 1)]
    for count in (5, most):
        for name, top in (("", ""), (", `state_dir`", "state_dir: state")):
            columns = list(step_times(count, top, rounds).values())
            columns.append([each for column in columns for each in column])
            cells = " | ".join(f"{median(column):.0f} ({max(column):.0f})" for column in columns)
            table.append(f"| {count} members{name} | {cells} |")
    return "\n".join(table)


def idle(seconds: float, most: int) -> str:
    table = [
        "| Each second | CPU of the median proxy, µs | Of the busiest | etcd's requests for each | "
        "etcd's CPU, ms |",
        "|---|--:|--:|--:|--:|",
    ]
    for count, is_member in ((5, False), (5, True), (most, True)):
        with Etcd() as etcd, Members(etcd if is_member else None, count) as members:
            time.sleep(1)
            requests = etcd.requests()
            pids = [etcd.pid, *members.pids]
            before = [cpu_seconds(pid) for pid in pids]
            time.sleep(seconds)
            of_etcd, *used = [(cpu_seconds(pid) - then) / seconds for pid, then in zip(pids, before)]
            rate = (etcd.requests() - requests) / seconds / count
        table.append(
            f"| {count} {'members' if is_member else 'proxies, no cluster'} | {1e6 * median(used):.0f} | "
            f"{1e6 * max(used):.0f} | {rate:.2f} | {1e3 * of_etcd:.1f} |"
        )
    return "\n".join(table)


def main() -> None:
    parser = argparse.ArgumentParser(prog="./dev bench cluster", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=2, help="of a run; an idle one is five times that")
    parser.add_argument("--members", type=int, default=50, help="of the larger cluster")
    parser.add_argument("--only", default="", metavar="TITLE", help="the parts whose titles start so")
    options = parser.parse_args()
    parts: dict[str, Callable[[], str]] = {
        "CPU": lambda: cpu(options.rounds, options.seconds),
        "Instructions": lambda: instructions(options.rounds, options.seconds),
        "Steps": lambda: steps(options.rounds, options.members),
        "Idle": lambda: idle(5 * options.seconds, options.members),
    }
    report.print_parts(parts, options.only, parser)


if __name__ == "__main__":
    main()
