"""Describes workloads and contenders, and starts processes pinned to their cores."""

from __future__ import annotations

import getpass
import os
import shlex
import shutil
import socket
import subprocess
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
    via: str = "tcp"  # or unix, or tls: how clients reach the proxy
    has_default_placement: bool = False  # Otherwise mcring has twemproxy's.
    is_clustered: bool = False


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


def memcached_proxy(has_io_thread: bool) -> Contender:
    """Its route library's plainest route. Only Debian's newer memcached has the proxy built in."""
    routes = "{folder}/" + ("io-thread.lua" if has_io_thread else "worker.lua")
    flags = f"-u {getpass.getuser()} -U 0 -t 1 -c 16384 -b 4096 -R 1000 {{memcached_listen}}"
    program = shlex.quote(str(BUILD / "memcached/forky/memcached"))
    return Contender("memcached", f"{program} {flags} -o proxy_config=routelib,proxy_arg={routes}")


DIRECT = Contender("direct")


def free_ports(count: int) -> list[int]:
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


def start(stack: ExitStack, command: list[str], core: int, port: int | Path, patience: float = 10) -> int:
    """Returns when it listens on the port, or on the Unix socket."""
    process = subprocess.Popen(["taskset", "-c", str(core), *command], stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.kill)
    deadline = time.monotonic() + patience
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket(socket.AF_UNIX if isinstance(port, Path) else socket.AF_INET) as probe:
            if probe.connect_ex(str(port) if isinstance(port, Path) else ("127.0.0.1", port)) == 0:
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
