"""Measures the memory of each proxy at rest, and what an idle client adds to it."""

from __future__ import annotations

import resource
import socket
import time
from contextlib import ExitStack
from pathlib import Path

import rig
import trial
from rig import Contender, Workload

CLIENTS = 10_000
SETTLING_SECONDS = 3  # mcring frees its spare blocks within two.


def kibibytes(pid: int, field: str) -> int:
    time.sleep(SETTLING_SECONDS if field == "RssAnon" else 0)
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{field}:")[1].split()[0])


def row(contender: Contender) -> str:
    """Each client has stored a value and read it back, and then says nothing more."""
    with ExitStack() as stack:
        servers = rig.free_ports(4)
        for server in servers:
            rig.start_memcached(stack, server)
        pid, port = trial.start_proxy(stack, contender, Workload("idle", ""), servers)
        private, mapped = kibibytes(pid, "RssAnon"), kibibytes(pid, "RssFile")
        for number in range(CLIENTS):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", int(str(port)))))
            rig.converse(client, f"set k{number} 0 0 1\r\nv\r\nget k{number}\r\n", b"END\r\n")
        each = (kibibytes(pid, "RssAnon") - private) / CLIENTS
    return f"| {contender.name} | {private / 1024:.1f} | {mapped / 1024:.1f} | {each:.2f} |"


def table() -> str:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    head = "| | Private, MiB | Program and libraries, MiB | Each idle client, KiB |\n|---|--:|--:|--:|"
    return "\n".join([head, *map(row, (rig.mcring(), rig.twemproxy(512), rig.memcached_proxy(False)))])
