#!/usr/bin/python3
"""Writes the vectors of vnode, rendezvous, jump and bounded from the definitions in docs/placement.md.

It shares no code with the proxy, so the vectors check the two against each other. Existing cases
must never change. Needs Debian's python3-xxhash and python3-murmurhash.
"""

import bisect
import hashlib
import heapq
import json
import math
from fractions import Fraction
from pathlib import Path

import murmurhash
import xxhash

HERE = Path(__file__).parent
KEYS = (HERE / "keys.txt").read_bytes().split(b"\n")[:-1]
MASK = 2**64 - 1


def key_hash(name, data):
    if name == "xxh3":
        return xxhash.xxh3_64_intdigest(data) & 0xFFFFFFFF
    if name == "murmur3_32":
        return murmurhash.hash(data) & 0xFFFFFFFF
    return int.from_bytes(hashlib.new(name, data).digest()[:4], "little")


def label(server):
    host = f"[{server['host']}]" if ":" in server["host"] else server["host"]
    return server.get("name", f"{host}:{server['port']}" if server["port"] else host).encode()


def tie_break(server):
    return len(label(server)), label(server)


def vnode(case):
    points = sorted(
        (key_hash(case["hash"], b"%s#%d" % (label(server), i)), tie_break(server), index)
        for index, server in enumerate(case["servers"])
        for i in range(case.get("vnodes", 256) * server["weight"])
    )
    return lambda hashed: points[bisect.bisect_left(points, (hashed,)) % len(points)][2]


def cost(draw):
    bits = (draw | 1).bit_length()
    mantissa, fraction = ((draw | 1) << (64 - bits)) >> 32, 0
    for _ in range(24):
        mantissa = mantissa * mantissa >> 31
        fraction = 2 * fraction + (mantissa >> 32)
        mantissa >>= mantissa >> 32
    return ((65 - bits) << 24) - fraction


def rendezvous(case):
    def bid(hashed, server):
        x = (xxhash.xxh3_64_intdigest(label(server)) + hashed * 0x9E3779B97F4A7C15) & MASK
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
        x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
        x ^= x >> 31
        return Fraction(cost(x), server["weight"]), -x, tie_break(server)

    servers = case["servers"]
    return lambda hashed: min(range(len(servers)), key=lambda i: bid(hashed, servers[i]))


def jump(case):
    def owner(state):
        server, following = 0, 0
        while following < len(case["servers"]):
            server = following
            state = (state * 2862933555777941757 + 1) & MASK
            following = int((server + 1) * (2.0**31 / ((state >> 33) + 1)))
        return server

    return owner


def race(servers, max_load, owners):
    """Fills `owners` slot by slot, and pauses after each."""
    total = sum(server["weight"] for server in servers)
    period = math.lcm(*(server["weight"] for server in servers))
    walkers = []
    for rank, index in enumerate(sorted(range(len(servers)), key=lambda i: tie_break(servers[i]))):
        state, weight = xxhash.xxh3_64_intdigest(label(servers[index])), servers[index]["weight"]
        room = int(max_load * 2**21 * weight / total - (state >> 48) / 2**16)
        if room > 0:
            walkers.append((period // weight, rank, period // weight, state, room, index))
    heapq.heapify(walkers)
    while True:
        time, rank, pace, state, room, index = walkers[0]
        state = (state * 6364136223846793005 + 1442695040888963407) & MASK
        if owners[state >> 43] is None:
            owners[state >> 43] = index
            room -= 1
            yield
        if room > 0:
            heapq.heapreplace(walkers, (time + pace, rank, pace, state, room, index))
        else:
            heapq.heappop(walkers)


RACES = {}


def bounded(case):
    owners, max_load = [None] * 2**21, case.get("max_load", 1.05)
    fresh = owners, race(case["servers"], max_load, owners)
    owners, steps = RACES.setdefault(repr((case["servers"], max_load)), fresh)

    def owner(hashed):
        while owners[hashed >> 11] is None:
            next(steps)
        return owners[hashed >> 11]

    return owner


def fleet(weights):
    return [{"host": f"10.0.1.{i + 1}", "port": 11211, "weight": w} for i, w in enumerate(weights)]


def cases(placement):
    mixed = [
        {"host": "2001:db8::1", "port": 11211, "weight": 1},
        {"host": "/run/mc.sock", "port": 0, "weight": 1},
        {"host": "cache1.example", "port": 11212, "weight": 1},
        {"host": "10.0.1.1", "port": 11211, "weight": 1, "name": "cache-a"},
    ]
    for name in ("xxh3", "murmur3_32", "md5", "sha1", "sha256"):
        yield {"name": f"5-hash-{name}", "hash": name, "servers": fleet([1] * 5)}
    yield {"name": "4-kinds-of-address", "hash": "xxh3", "servers": mixed}
    yield {"name": "100-large", "hash": "xxh3", "servers": fleet([1] * 100)}
    if placement is not jump:
        yield {"name": "7-weighted", "hash": "xxh3", "servers": fleet([1, 1, 2, 3, 5, 8, 8])}
    if placement is bounded:
        yield {"name": "250-tight", "hash": "xxh3", "max_load": 1.01, "servers": fleet([1, 2] * 125)}
    if placement is vnode:
        yield {"name": "3-few-points", "hash": "xxh3", "vnodes": 3, "servers": fleet([1, 2, 1])}


for placement in (vnode, rendezvous, jump, bounded):
    lines = []
    for case in cases(placement):
        owner = placement(case)
        case["expect"] = [owner(key_hash(case["hash"], key)) for key in KEYS]
        lines.append(json.dumps(case, separators=(",", ":")))
    head = f'{{"dialect":"{placement.__name__}",\n"source":"make_own_vectors.py",\n"cases":[\n'
    (HERE / f"{placement.__name__}.json").write_text(head + ",\n".join(lines) + "]}\n")
