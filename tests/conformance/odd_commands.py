#!/usr/bin/env python3
"""Send odd commands through the proxy and to a plain memcached of the same release.

Each must get the same reply and leave the same item. The proxy reads commands by one grammar whichever
release is behind it, so the two may disagree on a malformed command, but only as REFUSED and REWRITTEN say.

A second client works meanwhile, and must never notice. BOTH SERVERS ARE FLUSHED.
"""

import argparse
import itertools
import random
import re
import socket
import sys
import threading

sys.dont_write_bytecode = True

from protocol_cases import Errors  # noqa: E402
from protocol_diff import ANY_ERROR, ReplyParser, loopback_address  # noqa: E402

KEYS = ["noreply", "END", "STORED", "VALUE", "ERROR", "get", "mn", "q", "b", "0", "-1", "HTTP/1.1", "a\rb",
        "a\tb", "\xff\xfe", "k" * 250, "k" * 251]
BOUNDS = [2**31 - 1, 2**31, 2**32 - 1, 2**32, 2**32 + 1, 1800000000000, 2**63 - 1, 2**63, 2**64 - 1, 2**64]
NUMBERS = [*map(str, BOUNDS), *(str(-n) for n in BOUNDS), "0", "1", "-1", "-0", "2592000", "2592001", "+5",
           "007", "1.5", "0x10", "5a", "noreply", "9" * 40]
# Each # is a number, and the storage commands get a block of two bytes.
FORMS = ["get K", "gets K K", "gat # K", "gats # K", "touch K #", "incr K #", "decr K #", "delete K",
         "delete K #", "set K # # 2", "add K # # 2", "replace K # # 2", "append K # # 2", "prepend K # # 2",
         "cas K # # 2 #", "mg K v", "mg K t v T#", "mg K v N#", "mg K v R#", "mg K v C#", "ms K 2 F#",
         "ms K 2 T#", "ms K 2 C#", "md K", "md K C#", "md K I T#", "ma K v D#", "ma K v N# J#", "me K"]
FLAGS = [*"bcfhklqstuvxIzZ!", "O", "Oab", "O" + "a" * 32, "T", "T100", "T-1", "N100", "R100", "C0", "C999999",
         "E999999", "F7", "D2", "J3", "M", "ME", "MA", "MP", "MR", "MS", "MD", "MI", "MX", "MEE", "Pa", "La"]
STORAGE = ("set", "add", "replace", "append", "prepend", "cas", "ms")

# Where some release reads a malformed command otherwise than the proxy. Each is in docs/protocol.md.
# The proxy has to refuse the first kind and change nothing, and to take the second as it is rewritten.
REFUSED = {
    "an unsigned number with a minus sign": r"[ A-Z]-(0|18446744073709551615)( |$)",
    "surplus words": r"^(touch|incr|decr) (\S+ ){3,}\S|^(set|add|replace|append|prepend) (\S+ ){5,}\S"
                     r"|^cas (\S+ ){6,}\S",
    "a delete with a time": r"^delete [^ ]+ \S",
    "a mode that is not one letter": r"^m. .* M(EE)?( |$)",
    "an opaque that is too long": r"^ma .* Oa{32}",
    "a key that is not base64": r"^me k b$",
    "the block of a refused command": r"^cas .* noreply$",
}
REWRITTEN = {
    "a plus sign": (r"\+5", "5"),
    "a gat without a key": (r"^gats? 100$", "get absent"),
    "a word after the key of me": (r"^me k .*!.*", "me k"),
    "a key called noreply": (r"^delete noreply$", "delete noreply 0"),
}


def commands(rng, has_meta, pairs):
    forms = [form for form in FORMS if has_meta or not form.startswith("m")]

    def fill(form, key="k", odd=None):
        numbers = ["100"] * form.count("#")
        if odd:
            numbers[odd[0]] = odd[1]
        return form.replace("#", "{}").format(*numbers).replace("K", key), key

    for form in forms:
        yield from (fill(form, key) for key in KEYS)
        yield from (fill(form, odd=odd) for odd in itertools.product(range(form.count("#")), NUMBERS))
        words = fill(form)[0].split()
        for surplus in ("noreply", "noreply noreply", "0", "0 noreply", "x y z", " ", "x " * 30):
            yield f"{' '.join(words)} {surplus}", "k"
        yield from ((" ".join(words[:i] + words[i + 1:]), "k") for i in range(1, len(words)))
    for length in ("-1", "2147483646", "18446744073709551616", "x"):
        yield f"set k 0 0 {length}", "k"
    for start in ("mg k", "ms k 2", "md k", "ma k", "me k") if has_meta else ():
        yield from ((f"{start} {flag}", "k") for flag in FLAGS)
        every_pair = list(itertools.combinations_with_replacement(FLAGS, 2))
        for pair in rng.sample(every_pair, min(pairs, len(every_pair))):
            yield " ".join([start, *rng.sample(pair, 2)]), "k"


def converse(address, text):
    """All that comes back before the server closes."""
    with socket.create_connection(address, 20) as peer:
        peer.sendall(text.encode("latin-1"))
        peer.shutdown(socket.SHUT_WR)
        return b"".join(iter(lambda: peer.recv(1 << 16), b""))


def normalised(reply):
    parser = ReplyParser(Errors.LENIENT)
    parser.feed(reply)
    return parser.replies


def same(one, other):
    return len(one) == len(other) and all(a.matches(b) for a, b in zip(one, other))


def proxy_stats(address):
    return dict(re.findall(r"STAT (\S+) (\S+)", converse(address, "stats proxy\r\n").decode()))


def outcome(address, line, key, exists):
    """The replies to the line, and the item afterwards."""
    words = line.split(" ")
    # Where a word is missing, another number may stand in the length's place.
    is_longer = words[2 if words[0] == "ms" else 4:][:1] == ["100"]
    block = "20" * (50 if is_longer else 1) + "\r\n" if words[0] in STORAGE else ""
    if len(key) > 250:
        key = "k"
    converse(address, f"set {key} 5 {0 if exists else -1} 2\r\n10\r\n")
    replies = converse(address, f"{line}\r\n{block}")
    return normalised(replies), normalised(converse(address, f"get {key} absent\r\n"))


def may_give_one_second(line):
    """Such a life ends at the server's next tick, which may come before the item is read back."""
    return any(int(number) % 2**32 == 1 for number in re.findall(r"-?\d+", line))


def compare(target, reference, line, key, exists, tries=5):
    """Returns what is wrong, or the name of a known difference, or nothing."""
    got, item = outcome(target, line, key, exists)
    expected, expected_item = outcome(reference, line, key, exists)
    if same(got + item, expected + expected_item):
        return None
    if tries > 1 and may_give_one_second(line):
        return compare(target, reference, line, key, exists, tries - 1)
    for name, pattern in REFUSED.items():
        if re.search(pattern, line) and (got == [ANY_ERROR] or (not got and line.endswith("noreply"))):
            if same(item, outcome(reference, "mn", key, exists)[1]):
                return name
    for name, (pattern, replacement) in REWRITTEN.items():
        if re.search(pattern, line):
            if same(got + item, sum(outcome(reference, re.sub(pattern, replacement, line), key, exists), [])):
                return name
    shown = [b"".join(map(bytes, replies))[:150] for replies in (got + item, expected + expected_item)]
    return f"FAIL {line[:60]!r} ({'hit' if exists else 'miss'}): got {shown[0]}, expected {shown[1]}"


class Neighbour(threading.Thread):
    """A client that shares the proxy's connections to the servers."""

    def __init__(self, address):
        super().__init__(daemon=True)
        self.peer = socket.create_connection(address, 20)
        self.rounds = 0
        self.problem = None
        self.expects_flushes = False
        self.ended = threading.Event()

    def run(self):
        replies = self.peer.makefile("rb")
        try:
            while not self.ended.wait(0.001):
                key, value = f"neighbour{self.rounds % 50}", f"{self.rounds:08}"
                self.peer.sendall(f"set {key} 0 0 8\r\n{value}\r\nget {key}\r\n".encode())
                got = b"".join(iter(replies.readline, b"END\r\n")).decode("latin-1")
                hit = f"STORED\r\nVALUE {key} 0 8\r\n{value}\r\n"
                if got != hit and not (self.expects_flushes and got == "STORED\r\n"):
                    self.problem = repr(got)
                self.rounds += 1
        except OSError as error:
            self.problem = str(error)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", required=True, type=loopback_address, help="the proxy")
    parser.add_argument("--reference", required=True, type=loopback_address, help="memcached")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--pairs", type=int, default=150, help="of flags, for each meta command")
    args = parser.parse_args()
    rng = random.Random(args.seed)
    has_meta = not converse(args.target, "mg k v\r\n").startswith(b"SERVER_ERROR")

    neighbour = Neighbour(args.target)
    neighbour.start()
    results = [compare(args.target, args.reference, line, key, rng.random() < 0.7)
               for line, key in commands(rng, has_meta, args.pairs)]
    neighbour.expects_flushes = True
    for number in NUMBERS:
        converse(args.target, f"flush_all {number}\r\nverbosity {number}\r\nstats {number}\r\n")
    neighbour.ended.set()
    neighbour.join()

    failures = [result for result in results if result and result.startswith("FAIL")]
    if neighbour.problem or neighbour.rounds == 0:
        failures.append(f"FAIL the second client, after {neighbour.rounds} rounds: {neighbour.problem}")
    for name, value in proxy_stats(args.target).items():
        if re.search(r"(^|:)(ejections|timeouts|closes|errors)$", name) and value != "0":
            failures.append(f"FAIL {name} is {value}")
    print(*failures, sep="\n")
    for name in [*REFUSED, *REWRITTEN]:
        print(f"{results.count(name)} differ as documented: {name}")
    print(f"seed {args.seed}: {len(results)} commands, {len(failures)} failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
