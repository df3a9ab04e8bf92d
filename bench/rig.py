"""Starts servers and a proxy, pinned to their cores, and measures one run against them."""

from __future__ import annotations

import getpass
import json
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

BUILD = Path(__file__).resolve().parent.parent / "build"
PROXY_CORE, LOAD_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))

Figures = dict[str, float]


@dataclass(frozen=True)
class Workload:
    name: str
    flags: str  # for the load generator
    servers: int = 4
    delay_us: int = 0  # added to every reply from a server


@dataclass(frozen=True)
class Contender:
    """`command` may use {port}, {servers}, {native}, {nutcracker} and {spare_port}. Without one, the
    load goes straight to a single memcached."""

    name: str
    command: str = ""


def mcring(name: str = "mcring", binary: Path = BUILD / "mcring") -> Contender:
    return Contender(name, f"{shlex.quote(str(binary))} -c {{native}}")


def twemproxy(mbuf: int) -> Contender:
    binary = shutil.which("nutcracker") or "/usr/sbin/nutcracker"
    flags = f"-o /dev/null -a 127.0.0.1 -s {{spare_port}} -m {mbuf}"
    return Contender("twemproxy", f"{binary} -c {{nutcracker}} {flags}")


DIRECT = Contender("direct")


def free_ports(count: int) -> list[int]:
    """Always the same ones if they are free, since the ports decide where keys go."""
    ports: list[int] = []
    for port in range(24000, 30000):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        ports.append(port)
        if len(ports) == count:
            return ports
    raise RuntimeError("not enough free ports")


def start(stack: ExitStack, command: list[str], core: int, port: int, patience: float = 10) -> int:
    process = subprocess.Popen(["taskset", "-c", str(core), *command], stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.kill)
    deadline = time.monotonic() + patience
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return process.pid
        time.sleep(0.005)
    raise RuntimeError(f"did not start: {shlex.join(command)}")


def memcached_command(port: int) -> list[str]:
    return f"memcached -u {getpass.getuser()} -U 0 -t 1 -m 1024 -c 4096 -p {port}".split()


def start_memcached(stack: ExitStack, port: int) -> int:
    return start(stack, [*memcached_command(port), "-l", "127.0.0.1"], LOAD_CORE, port)


def converse(peer: socket.socket, request: str, end: bytes) -> str:
    peer.sendall(request.encode())
    reply = b""
    while not reply.endswith(end):
        reply += peer.recv(1 << 20) or b"closed" + end
    return reply.decode()


def stat(port: int, name: str, section: str = "") -> int:
    with socket.create_connection(("127.0.0.1", port)) as peer:
        return int(converse(peer, f"stats {section}\r\n", b"END\r\n").split(f"STAT {name} ")[1].split()[0])


def load_command(flags: list[str]) -> list[str]:
    return ["taskset", "-c", str(LOAD_CORE), str(BUILD / "bench/load"), *flags]


def peak_mebibytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def start_proxy(stack: ExitStack, contender: Contender, servers: list[int], port: int, spare: int) -> int:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    listed = "".join(f"     - 127.0.0.1:{server}:1\n" for server in servers)
    pool = f"    listen: 127.0.0.1:{port}\n    servers:\n{listed}"
    (folder / "native").write_text(f"pools:\n  main:\n    placement: twemproxy-ketama\n{pool}")
    (folder / "nutcracker").write_text(f"main:\n    backlog: 4096\n    preconnect: true\n{pool}")
    command = contender.command.format(
        port=port,
        spare_port=spare,
        servers=",".join(f"127.0.0.1:{server}" for server in servers),
        native=folder / "native",
        nutcracker=folder / "nutcracker",
    )
    return start(stack, shlex.split(command), PROXY_CORE, port)


def measure(contender: Contender, workload: Workload, seconds: float) -> Figures:
    """Everything is started afresh, so that no run inherits another's state."""
    count = workload.servers if contender.command else 1
    port, spare, *others = free_ports(2 + 2 * count)
    servers, delayed = others[:count], others[count:]
    with ExitStack() as stack:
        pids = [start_memcached(stack, server) for server in servers]
        flags = [*workload.flags.split(), "--seconds", str(seconds), "--server-pid", *map(str, pids)]
        if workload.delay_us:
            routes = [str(number) for route in zip(delayed, servers) for number in route]
            relay = [str(BUILD / "bench/delay"), str(workload.delay_us), *routes]
            start(stack, relay, LOAD_CORE, delayed[-1])
            servers = delayed

        proxy = start_proxy(stack, contender, servers, port, spare) if contender.command else None
        flags += ["--port", str(port), "--proxy-pid", str(proxy)] if proxy else ["--port", str(servers[0])]
        result = subprocess.run(load_command(flags), capture_output=True, text=True, timeout=seconds + 120)
        if result.returncode != 0:
            raise RuntimeError(f"{contender.name} on {workload.name}: {result.stderr.strip()}")
        figures: Figures = json.loads(result.stdout)
        figures["rss"] = peak_mebibytes(proxy) if proxy else 0
    return figures
