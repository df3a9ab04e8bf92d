"""Upgrades from one package to another, under systemd and load. scripts/upgrade.sh runs it."""
import collections
import json
import pathlib
import socket
import subprocess
import sys
import threading
import time
import urllib.request

PROXY = 11311
SERVERS = [11212, 11213, 11214]
KEYS = [f"key{number}" for number in range(5000)]
FILE = pathlib.Path("/etc/mcring/proxy.yaml")
EDITED = """\
threads: 2
admin: 127.0.0.1:11280
pools:
  main:
    listen: 127.0.0.1:11311
    timeout: 5s
    servers: ["127.0.0.1:11212:2", 127.0.0.1:11213, 127.0.0.1:11214 third]
"""


def run(*command):
    finished = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert finished.returncode == 0, (command, finished.stdout, finished.stderr)
    return finished.stdout


def wait_until(what, is_true):
    deadline = time.monotonic() + 60
    while not is_true():
        assert time.monotonic() < deadline, f"waited in vain until {what}"
        time.sleep(0.01)


def connect(port):
    with socket.create_connection(("127.0.0.1", port), timeout=60) as client:
        return client.makefile("rwb")


def listens(port):
    try:
        connect(port).close()
        return True
    except ConnectionRefusedError:
        return False


def ask(client, command):
    client.write(command.encode() + b"\r\n")
    client.flush()
    line = client.readline()
    if not line:
        raise ConnectionResetError
    return line.decode().strip()


def get(client, key):
    if not ask(client, f"get {key}").startswith("VALUE"):
        return None
    value = client.readline().decode().strip()
    assert client.readline() == b"END\r\n"
    return value


def fill():
    """Stores every key through the proxy, and returns the keys that each server then has."""
    with connect(PROXY) as client:
        assert ask(client, "flush_all") == "OK"
        assert all(ask(client, f"set {key} 0 0 {len(key)}\r\n{key}") == "STORED" for key in KEYS)
    places = []
    for port in SERVERS:
        with connect(port) as server:
            places.append({key for key in KEYS if get(server, key)})
    assert all(places)
    return places


def status():
    with urllib.request.urlopen("http://127.0.0.1:11280/status.json") as reply:
        return json.load(reply)


class Client(threading.Thread):
    """Reads the keys in turn, and connects again after each `batch` of them or when it is disconnected."""

    def __init__(self, batch):
        super().__init__(daemon=True)
        self.batch = batch
        self.seen = collections.Counter()
        self.stopping = False
        self.start()

    def run(self):
        while not self.stopping:
            try:
                with connect(PROXY) as client:
                    for _ in range(self.batch):
                        key = KEYS[self.seen.total() % len(KEYS)]
                        self.seen["hits" if get(client, key) == key else "misses"] += 1
            except ConnectionRefusedError:
                self.seen["refusals"] += 1
            except (ConnectionResetError, BrokenPipeError):
                self.seen["disconnections"] += 1

    def read_every_key(self):
        goal = self.seen["hits"] + self.seen["misses"] + len(KEYS)
        wait_until("a client has read every key", lambda: self.seen["hits"] + self.seen["misses"] >= goal)


def under_load(action):
    clients = [Client(batch) for batch in (1, 10, 1000, 1000)]
    clients[0].read_every_key()
    action()
    clients[0].read_every_key()
    for client in clients:
        client.stopping = True
        client.join()
    return sum((client.seen for client in clients), collections.Counter())


def main(old, new):
    for port in SERVERS:
        run("systemd-run", "memcached", "-u", "memcache", "-l", "127.0.0.1", "-p", str(port))
        wait_until("memcached listens", lambda port=port: listens(port))
    run("dpkg", "--install", old)
    FILE.write_text(EDITED)
    run("systemctl", "restart", "mcring")
    places = fill()
    before = status()

    # With no terminal, dpkg fails if it has a question about the edited file.
    seen = under_load(lambda: run("dpkg", "--install", new))
    after = status()
    print(f"from {before['version']} to {after['version']}: {dict(seen)}")
    assert seen["refusals"] == seen["misses"] == 0
    assert after["pid"] != before["pid"]
    assert after["version"] == run("dpkg-deb", "--field", new, "Version").strip()
    assert FILE.read_text() == EDITED
    assert fill() == places
    assert pathlib.Path("/var/lib/mcring/journal").exists()
    run("systemctl", "reload", "mcring")
    print(run("mcring", "status").splitlines()[0])

    run("systemctl", "stop", "mcring")
    wait_until("the port closes", lambda: not listens(PROXY))
    run("dpkg", "--purge", "mcring")
    assert not pathlib.Path("/var/lib/mcring").exists()
    print("The upgrade works.")


if __name__ == "__main__":
    main(*sys.argv[1:])
