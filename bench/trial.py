"""Sets contenders up for a workload, and measures them in turns."""

from __future__ import annotations

import json
import shlex
import socket
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import rig
from cluster import Etcd, wait_until
from rig import BUILD, LOAD_CORE, PROXY_CORE, Contender, Figures, Workload


def make_certificate(folder: Path) -> None:
    flags = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench -keyout key -out cert"
    subprocess.run(["openssl", "req", *flags.split()], cwd=folder, check=True, capture_output=True)


def write_files(folder: Path, workload: Workload, listen: str, servers: list[str], top: str) -> None:
    pool = f"    listen: {listen}\n    servers:\n" + "".join(f"     - {server}:1\n" for server in servers)
    ours = "" if workload.has_default_placement else "    placement: twemproxy-ketama\n"
    theirs = "    hash: md5\n" if workload.has_default_placement else ""
    if workload.via == "tls":
        make_certificate(folder)
        ours += "    tls: {cert: cert, key: key}\n"
    (folder / "native").write_text(f"{top}\npools:\n  main:\n{ours}{pool}")
    (folder / "nutcracker").write_text(f"main:\n    backlog: 4096\n    preconnect: true\n{theirs}{pool}")
    backends = ", ".join(f"'{server}'" for server in servers)
    for name, has_io_thread in (("worker", "false"), ("io-thread", "true")):
        options = f"options = {{ iothread = {has_io_thread} }}"
        (folder / f"{name}.lua").write_text(
            f"pools{{ main = {{ {options}, backends = {{ {backends} }} }} }}\n"
            "routes{ default = route_direct{ child = 'main' } }\n"
        )


def is_serving(port: int) -> bool:
    with socket.create_connection(("127.0.0.1", port)) as peer:
        return rig.converse(peer, "set probe 0 0 0\r\n\r\n", b"\r\n") == "STORED\r\n"


def start_proxy(
    stack: ExitStack, contender: Contender, workload: Workload, ports: list[int]
) -> tuple[int, int | Path]:
    """Returns its pid, and its port or socket."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    joins = workload.is_clustered and "{native}" in contender.command
    top = stack.enter_context(Etcd()).section() if joins else ""
    port, spare = rig.free_ports(2)
    path = folder / "socket" if workload.via == "unix" else None
    servers = [f"127.0.0.1:{server}" for server in ports]
    write_files(folder, workload, str(path or f"127.0.0.1:{port}"), servers, top)
    tls = f" -Z -o ssl_chain_cert={folder}/cert,ssl_key={folder}/key" if workload.via == "tls" else ""
    command = contender.command.format(
        port=port,
        spare_port=spare,
        servers=",".join(servers),
        folder=folder,
        native=folder / "native",
        nutcracker=folder / "nutcracker",
        memcached_listen=f"-s {path}" if path else f"-l 127.0.0.1 -p {port}{tls}",
    )
    pid = rig.start(stack, shlex.split(command), PROXY_CORE, path or port)
    if joins:
        wait_until("the member serves", lambda: is_serving(port))
    return pid, path or port


class Trial(ExitStack):
    """A contender with servers of its own, which hold every key."""

    def __init__(self, contender: Contender, workload: Workload) -> None:
        super().__init__()
        self.title = f"{contender.name} on {workload.name}"
        self.proxy: int | None = None
        self.flags = workload.flags.split()
        with ExitStack() as stack:
            self.start(stack, contender, workload)
            self.load("--seconds 0.1 --warm-up 0")
            self.enter_context(stack.pop_all())

    def start(self, stack: ExitStack, contender: Contender, workload: Workload) -> None:
        count = workload.servers if contender.command else 1
        ports = rig.free_ports(2 * count)
        servers, delayed = ports[:count], ports[count:]
        self.flags += ["--server-pid", *(str(rig.start_memcached(stack, server)) for server in servers)]
        if workload.delay_us:
            routes = [str(number) for route in zip(delayed, servers) for number in route]
            relay = [str(BUILD / "bench/delay"), str(workload.delay_us), *routes]
            rig.start(stack, relay, LOAD_CORE, delayed[-1])
            servers = delayed
        if not contender.command:
            self.flags += ["--port", str(servers[0])]
            return
        self.proxy, target = start_proxy(stack, contender, workload, servers)
        self.flags += ["--socket" if workload.via == "unix" else "--port", str(target)]
        self.flags += ["--proxy-pid", str(self.proxy), *(["--tls"] if workload.via == "tls" else [])]

    def load(self, flags: str) -> Figures:
        result = subprocess.run(rig.load_command(self.flags + flags.split()), capture_output=True, text=True)
        if result.returncode != 0:
            raise RuntimeError(f"{self.title}: {result.stderr.strip()}")
        figures: Figures = json.loads(result.stdout)
        return figures

    def measure(self, seconds: float) -> Figures:
        figures = self.load(f"--filled --warm-up 0.1 --seconds {seconds}")
        figures["rss"] = rig.peak_mebibytes(self.proxy) if self.proxy else 0
        return figures


def take_turns(
    contenders: Sequence[Contender], workload: Workload, rounds: int, seconds: float
) -> list[list[Figures]]:
    """Each contender's runs. The turns are short, since a shared machine's speed drifts within seconds."""
    with ExitStack() as stack:
        trials = [stack.enter_context(Trial(contender, workload)) for contender in contenders]
        runs: list[list[Figures]] = [[] for _ in trials]
        for turn in range(rounds):
            for index in ((turn + step) % len(trials) for step in range(len(trials))):
                runs[index].append(trials[index].measure(seconds))
    return runs
