"""Prints all that a user can name in one build of mcring, a line for each, by asking that program.

usage: interface.py MCRING LISTEN ADMIN STATS_PORT SERVER SERVER

The addresses are HOST:PORT. The first three must be free, and the last two must have a memcached.
Each release's output is kept beside this file, and every later build has to print those lines too.
"""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request

PROGRAM, LISTEN, ADMIN, STATS_PORT, *SERVERS = sys.argv[1:]
PATIENCE = 60
# It is near no key or value, so the complaint about it lists every choice.
NONSENSE = "z" * 20
# The values of other labels are part of the interface.
FREE_LABELS = {"pool", "server", "version", "fingerprint"}


def mcring(*arguments, check=True):
    return subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=check)


def write(name, content):
    with open(name, "w") as file:
        json.dump(content, file)
    return name


def wait_for(attempt):
    deadline = time.monotonic() + PATIENCE
    while not (result := attempt()):
        if time.monotonic() > deadline:
            raise TimeoutError(attempt.__name__)
        time.sleep(0.01)
    return result


def flags():
    usage = mcring("--help").stdout
    commands = re.findall(r"^  (\w+)", usage.split("Subcommands:")[1], re.M)
    for command, text in [("serve", usage)] + [(each, mcring(each, "--help").stdout) for each in commands]:
        for names, value in re.findall(r"^ {2,4}(-\S+)( [A-Z]+\b(?!\w*[a-z]))?", text, re.M):
            yield from (f"flag {command} {name}{' VALUE' if value else ''}" for name in names.split(","))


def choices(kind, content):
    errors = mcring("check", "-c", write("odd.yaml", content), check=False).stderr
    found = re.findall(rf'^\S+ (?:(\S+): )?unknown {kind} "{NONSENSE}"; use one of (.*)', errors, re.M)
    return [(path, name) for path, names in found for name in names.split(", ")]


def keys(title, prefix, wrap):
    """`wrap` makes a file of the keys that are at `prefix` in it."""

    def under(kind, content):
        found = choices(kind, wrap(content))
        return [(path[len(prefix) :].strip("."), name) for path, name in found if path.startswith(prefix)]

    own = [name for path, name in under("key", {NONSENSE: 1}) if not path]
    simple = [name for name in own if name not in ("pools", "listen", "servers")]
    nested = [each for each in under("key", {name: {NONSENSE: 1} for name in simple}) if each[0] in simple]
    sections = {path: {name: NONSENSE for at, name in nested if at == path} for path, _ in nested}
    yield from (f"key {title} {name}" for name in own + [f"{path}.{name}" for path, name in nested])
    for content in ({name: NONSENSE for name in simple if name not in sections}, sections):
        yield from (f"value {title} {path} {name}" for path, name in under("value", content))


def configuration():
    pool = {"listen": LISTEN, "servers": SERVERS}
    server = {"address": SERVERS[0]}
    yield from keys("top", "", lambda top: {"pools": {"p": pool}, **top})
    yield from keys("pool", "pools.p", lambda more: {"pools": {"p": pool | more}})
    odd = choices("key", {"pools": {"p": pool | {"servers": [server | {NONSENSE: 1}]}}})
    yield from (f"key server {name}" for _, name in odd)
    yield from keys("twemproxy", "p", lambda more: {"p": pool | {"servers": [SERVERS[0] + ":1"]} | more})


def fields(title, value, path=""):
    """A field that is null says nothing of its type."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from fields(title, inner, f"{path}.{'SERVER' if name in SERVERS else name}")
    elif isinstance(value, list):
        for inner in value:
            yield from fields(title, inner, path + "[]")
    if path:
        yield f"json {title} {path}"
    if type(value) in (str, bool, int, float):
        yield f"type {title} {path} { {str: 'string', bool: 'boolean'}.get(type(value), 'number')}"


def connect(address):
    host, port = address.rsplit(":", 1)
    return socket.create_connection((host, int(port)), PATIENCE)


def ask(commands):
    with connect(LISTEN) as client, client.makefile() as replies:
        client.sendall(f"{commands}\r\nquit\r\n".encode())
        return replies.read()


def page(path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{ADMIN}{path}", timeout=PATIENCE) as reply:
        return reply.read().decode()


def metrics():
    text = page("/metrics")
    yield from (f"metric {name} {kind}" for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", text, re.M))
    for name, labels in re.findall(r"^(\w+)(\{.*\})? ", text, re.M):
        pairs = sorted(re.findall(r'(\w+)="([^"]*)"', labels))
        yield " ".join(["series", name] + [key if key in FREE_LABELS else f"{key}={at}" for key, at in pairs])


def statistics():
    for command in ("stats", "stats proxy", "stats hotkeys"):
        for name in re.findall(r"^STAT (\S+)", ask(command), re.M):
            yield f"{command.replace(' ', '-')} {re.sub(r'^server:.*:', 'server:NAME:', name)}"


def serving(before, after):
    def is_ready():
        with open("log") as log:
            return "is ready" in log.read()

    def has_a_hot_key():
        ask("\r\n".join(["get hot"] * 100))
        return all(json.loads(page("/status.json"))["pools"]["main"]["hot_keys"].values())

    host, port = STATS_PORT.rsplit(":", 1)
    open("log", "w").close()
    options = f"--admin {ADMIN} --control control -v 5 -o log -p pid -a {host} -s {port} -i 1000 -m 16384"
    proxy = subprocess.Popen([PROGRAM, "-c", write("proxy.yaml", before), *options.split()])
    try:
        wait_for(is_ready)
        # Removing a server opens a handover, which has fields of its own.
        write("proxy.yaml", after)
        mcring("reload", "--control", "control")
        ask("set hot 0 0 1\r\nv\r\nadd hot 0 0 1\r\nv\r\nget absent\r\nnonsense")
        wait_for(has_a_hot_key)
        yield from metrics()
        yield from statistics()
        yield from fields("status", json.loads(mcring("status", "--json", "--control", "control").stdout))
        for path in ("/status.json", "/rebalance.json", "/arcs.json", "/locate.json?key=k"):
            yield from fields(path, json.loads(page(path)))
        yield from (f"page {path}" for path in ("/", "/healthz", "/readyz") if page(path))
        with connect(STATS_PORT) as client, client.makefile() as reply:
            yield from fields("stats-port", json.load(reply))
        with open("log") as log:
            yield from fields("log", json.loads(log.readline()))
    finally:
        proxy.terminate()
        if proxy.wait(PATIENCE) != 0:
            raise RuntimeError("the proxy did not stop cleanly")


def everything():
    def file(servers):
        pool = {"listen": LISTEN, "servers": servers, "timeout": "20s"}
        return {"threads": 1, "log": {"format": "json"}, "pools": {"main": pool}}

    before, after = write("before.yaml", file(SERVERS)), write("after.yaml", file(SERVERS[:1]))
    yield from flags()
    yield from configuration()
    yield from fields("ring", json.loads(mcring("ring", "--json", "-c", before).stdout))
    yield from fields("plan", json.loads(mcring("plan", "--json", before, after).stdout))
    yield from serving(file(SERVERS), file(SERVERS[:1]))


if __name__ == "__main__":
    PROGRAM = os.path.abspath(PROGRAM)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        print("\n".join(sorted(set(everything()))))
