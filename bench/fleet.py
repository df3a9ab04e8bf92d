"""A running proxy and its servers, for measurements that take several steps."""

from __future__ import annotations

import json
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import rig
from rig import BUILD, PROXY_CORE, Figures

MCRING = str(BUILD / "mcring")


class Fleet(ExitStack):
    """Five servers, and a proxy in front of the first four. `settings` are the pool's, `top` the file's."""

    def __init__(self, settings: str = "", top: str = "") -> None:
        super().__init__()
        self.port, *self.servers = rig.free_ports(6)
        self.settings = settings
        self.top = top
        self.file = Path(self.enter_context(tempfile.TemporaryDirectory())) / "proxy.yaml"
        self.server_pids = [rig.start_memcached(self, server) for server in self.servers]
        self.write_file(4)
        self.proxy = self.enter_context(ExitStack())
        self.start_proxy()

    def start_proxy(self) -> None:
        self.pid = rig.start(self.proxy, [MCRING, "-c", str(self.file)], PROXY_CORE, self.port)

    def start_counted_proxy(self, binary: str = MCRING) -> None:
        valgrind = ["valgrind", "--tool=callgrind", "--fair-sched=yes"]
        files = [f"--callgrind-out-file={self.file.parent}/counts", f"--vgdb-prefix={self.file.parent}/vgdb"]
        command = [*valgrind, *files, binary, "-c", str(self.file)]
        self.pid = rig.start(self.proxy, command, PROXY_CORE, self.port, patience=120)

    def count_instructions(self, flags: str, seconds: float) -> float:
        """Of all the counted proxy's threads for each request, without those of the kernel."""

        def tell(order: str) -> None:
            command = ["vgdb", f"--vgdb-prefix={self.file.parent}/vgdb", f"--pid={self.pid}", order]
            subprocess.run(command, check=True, capture_output=True)

        self.load(f"{flags} --warm-up 0 --seconds 0.5")
        before = rig.stat(self.port, "requests", "proxy")
        tell("zero")
        self.load(f"{flags} --warm-up 0 --seconds {seconds}")
        tell("dump")
        requests = rig.stat(self.port, "requests", "proxy") - before
        return int((self.file.parent / "counts.1").read_text().split("\nsummary: ")[1].split()[0]) / requests

    def kill_proxy(self) -> None:
        self.proxy.close()

    def write_file(self, count: int) -> None:
        servers = ", ".join(f"127.0.0.1:{server}" for server in self.servers[:count])
        pool = f"    listen: 127.0.0.1:{self.port}\n    servers: [{servers}]\n    {self.settings}\n"
        self.file.write_text(f"{self.top}\ncontrol: mcring.sock\npools:\n  main:\n{pool}")

    def command(self, *words: str) -> None:
        subprocess.run([MCRING, *words, "-c", str(self.file)], check=True, capture_output=True)

    def grow(self) -> None:
        self.write_file(5)
        self.command("reload")

    def start_load(self, flags: str) -> subprocess.Popen[str]:
        watched = f"--proxy-pid {self.pid} --server-pid {' '.join(map(str, self.server_pids))}"
        command = rig.load_command(f"--port {self.port} {flags} {watched}".split())
        return self.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))

    def load(self, flags: str) -> Figures:
        return figures_of(self.start_load(flags))


class Proxy(ExitStack):
    """A proxy in front of any addresses."""

    def __init__(self, servers: list[str], settings: str = "") -> None:
        super().__init__()
        (self.port,) = rig.free_ports(1)
        self.settings = settings
        self.file = Path(self.enter_context(tempfile.TemporaryDirectory())) / "proxy.yaml"
        self.write_file(servers)
        self.pid = rig.start(self, [MCRING, "-c", str(self.file)], PROXY_CORE, self.port)
        self.client = self.enter_context(socket.create_connection(("127.0.0.1", self.port)))

    def write_file(self, servers: list[str]) -> None:
        pool = f"{{listen: 127.0.0.1:{self.port}, servers: [{', '.join(servers)}], {self.settings}}}"
        self.file.write_text(f"control: mcring.sock\npools:\n  main: {pool}\n")

    def reload(self, servers: list[str]) -> None:
        self.write_file(servers)
        subprocess.run([MCRING, "reload", "-c", str(self.file)], check=True, capture_output=True)

    def cpu_microseconds(self) -> float:
        tasks = Path(f"/proc/{self.pid}/task").iterdir()
        return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1000


def addresses(count: int, port: int) -> list[str]:
    return [f"127.1.{n // 250}.{n % 250 + 1}:{port}" for n in range(count)]


def figures_of(load: subprocess.Popen[str]) -> Figures:
    output = load.communicate()[0]
    if load.returncode != 0:
        raise RuntimeError("the load generator got a wrong reply")
    figures: Figures = json.loads(output)
    return figures
