"""The cases that protocol_diff.py runs, and the vocabulary to write more.

A case holds only what a client sends; the expected replies come from the
reference memcached. A step given as `str` is one line and gets "\\r\\n" added; a
step given as `bytes` is sent as it is. Each step must end between two commands.
These placeholders are filled in when a step is sent:

  {k}       the case's own key prefix, PREFIX_LENGTH bytes
  {b64}     the same prefix in base64; see b64()
  {cas}     the last CAS value this connection received (a pipeline waits for it)
  {now+N}   the Unix time N seconds after the case started; also {now-N}

Cases hold for memcached 1.6.18 and 1.6.45 alike. Where those two word or count
their error lines differently the case is lenient (see Errors). What differs in
other ways, or depends on how input is split, is left out; see docs/protocol.md.
"""

from __future__ import annotations

import base64
import enum
from collections.abc import Iterable
from dataclasses import dataclass

PREFIX_LENGTH = 12  # a multiple of 3, so that its base64 form is a prefix too
MIB = 1 << 20


class Mode(enum.Enum):
    STEPWISE = enum.auto()
    PIPELINED = enum.auto()
    FRAGMENTED = enum.auto()


class Errors(enum.Enum):
    """How ERROR and CLIENT_ERROR lines are compared. Other replies are always exact."""

    EXACT = enum.auto()
    LENIENT = enum.auto()  # any run of such lines equals any other
    OPTIONAL = enum.auto()  # such lines are ignored


class Close(enum.Enum):
    """Step: the server must answer and then close. The case goes on over a new connection."""

    BY_SERVER = enum.auto()
    HALF = enum.auto()  # the client first shuts down its sending side


@dataclass(frozen=True)
class Pause:
    """Step: wait for the replies so far, then let time pass."""

    seconds: float


@dataclass(frozen=True)
class Bystander:
    """Step: another client sends `script`, reads nothing, and leaves unless it `stays`."""

    script: bytes
    stays: bool = False


Step = bytes | Close | Pause | Bystander


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    steps: tuple[Step, ...]
    errors: Errors
    modes: tuple[Mode, ...]


@dataclass(frozen=True)
class Group:
    """Calling a group adds a case to `cases`."""

    name: str
    cases: list[Case]

    def __call__(
        self,
        name: str,
        *steps: Step | str,
        errors: Errors = Errors.EXACT,
        modes: tuple[Mode, ...] = tuple(Mode),
    ) -> None:
        sent = tuple(step.encode() + b"\r\n" if isinstance(step, str) else step for step in steps)
        self.cases.append(Case(self.name, name, sent, errors, modes))


def block(line: str, value: bytes | str) -> bytes:
    """A command line and its data block; "#" in the line becomes the value's length."""
    data = value.encode() if isinstance(value, str) else value
    return line.replace("#", str(len(data))).encode() + b"\r\n" + data + b"\r\n"


def put(name: str, value: bytes | str = "v", flags: int = 0, ttl: int | str = 0) -> bytes:
    return block(f"set {{k}}{name} {flags} {ttl} #", value)


def fill(count: int) -> list[bytes]:
    """Store keys 0 .. count-1, each with its own value and flags."""
    return [put(str(i), f"value-{i}", flags=i) for i in range(count)]


def each(count: int, *steps: bytes | str) -> list[bytes | str]:
    """Repeat `steps` with "{i}" standing for 0 .. count-1."""
    return [
        step.replace("{i}", str(i)) if isinstance(step, str) else step.replace(b"{i}", b"%d" % i)
        for i in range(count)
        for step in steps
    ]


def keys(names: Iterable[object]) -> str:
    return " ".join(f"{{k}}{name}" for name in names)


def padded(length: int, name: str = "") -> str:
    """A name that makes a key of exactly `length` bytes once it has its prefix."""
    return name.ljust(length - PREFIX_LENGTH, "x")


def b64(name: bytes | str) -> str:
    """The base64 spelling of the key {k}name."""
    return "{b64}" + base64.b64encode(name.encode() if isinstance(name, str) else name).decode()


def blob(size: int) -> bytes:
    """Bytes with a prime period, so that a misplaced buffer shows."""
    return (bytes(range(251)) * (size // 251 + 1))[:size]


def largest_value(name: str) -> int:
    """The longest value a default memcached stores under {k}name with flags 0."""
    return MIB - 59 - PREFIX_LENGTH - len(name)


CASES: list[Case] = []

LENIENT = Errors.LENIENT
U64_MAX = 2**64 - 1
SPREAD = range(16)  # enough keys to reach every backend of a small pool
GET_SPREAD = f"get {keys(SPREAD)}"
GET_A = "get {k}a"
TTL_A = "mg {k}a t"
CAS_A = block("cas {k}a 4 0 # {cas}", "new")
TOO_LONG = "{k}" + padded(251)
TOO_LARGE = blob(MIB + 1)

# --- set, add, replace, append, prepend, cas ---------------------------------

case = Group("storage", CASES)
case("set", put("a", "hello"), GET_A)
case("overwrite", put("a", "a longer value", 1), put("a", "short", 2), GET_A)
case("add-new", block("add {k}a 3 0 #", "new"), GET_A)
case("add-existing", put("a"), block("add {k}a 3 0 #", "new"), GET_A)
case("replace-missing", block("replace {k}a 3 0 #", "new"), GET_A)
case("replace-existing", put("a"), block("replace {k}a 3 0 #", "new"), GET_A)
case("append", put("a", "one", 7), block("append {k}a 9 0 #", "two"), GET_A)
case("prepend", put("a", "one", 7), block("prepend {k}a 9 0 #", "two"), GET_A)
case("concat-missing", block("append {k}a 0 0 #", "x"), block("prepend {k}a 0 0 #", "x"), GET_A)
case("cas-match", put("a"), "gets {k}a", CAS_A, GET_A)
case("cas-stale", put("a"), "gets {k}a", put("a", "w"), CAS_A, GET_A)
case("cas-missing", block("cas {k}a 0 0 # 1", "x"), GET_A)
case("cas-u64-max", put("a"), block(f"cas {{k}}a 0 0 # {U64_MAX}", "x"), GET_A)
case(
    "cas-on-every-backend",
    *fill(16),
    *each(16, "gets {k}{i}", block("cas {k}{i} 0 0 # {cas}", "new")),
    GET_SPREAD,
    modes=(Mode.STEPWISE, Mode.PIPELINED),
)
case("flags-32-bit", put("a", flags=2**31), put("b", flags=2**32 - 1), "get {k}a {k}b")
case("leading-zeros", b"set {k}a 007 00 003\r\nabc\r\n", GET_A)
case("exptime-negative", put("a"), put("a", "w", ttl=-1), GET_A)
case("exptime-30-days", put("a", ttl=2592000), GET_A, put("a", ttl=2592001), GET_A)
case("exptime-absolute", put("a", ttl="{now+1000}"), GET_A, put("a", ttl="{now-1000}"), GET_A)
case(
    "exptime-elapses",
    *(put(name, ttl=2) for name in "abc"),
    "touch {k}b 100",
    "gat 100 {k}c",
    Pause(2.4),
    f"get {keys('abc')}",
    modes=(Mode.PIPELINED,),
)
case("value-empty", put("a", ""), GET_A, block("append {k}a 0 0 #", ""), "gets {k}a")
case("value-all-bytes", put("a", bytes(range(256))), GET_A)
case("value-holds-end", put("a", "x\r\nEND\r\ny"), put("b", "\r\nEND\r\n"), "get {k}a {k}b")
case("value-holds-reply", put("a", "VALUE z 0 1\r\nz\r\nEND\r\nSTORED"), GET_A, GET_A)
case("value-holds-commands", put("a", "\r\nquit\r\nflush_all\r\nget x"), GET_A)
case("value-is-line-end", put("a", "\r"), put("b", "\n"), put("c", "\r\n"), f"get {keys('abc')}")
case(
    "value-buffer-edges",
    *(put(str(size), blob(size)) for size in (4095, 4096, 16383, 16384, 16385, 65536)),
    f"get {keys((4095, 4096, 16383, 16384, 16385, 65536))}",
)
case("value-largest", put("a", blob(largest_value("a"))), GET_A, "delete {k}a")
case("value-one-too-large", put("a", blob(largest_value("a") + 1)), GET_A, put("a"), GET_A)
case("value-3-mib", put("a", blob(3 * MIB)), put("b"), "get {k}a {k}b")
case("too-large-set-unlinks", put("a", "old"), put("a", TOO_LARGE), GET_A)
case("too-large-replace-keeps", put("a", "old"), block("replace {k}a 0 0 #", TOO_LARGE), GET_A)
case("too-large-block-is-skipped", put("a", b"version\r\n" * 120_000), put("b"), "get {k}b")
case(
    "append-outgrows-limit",
    put("a", blob(largest_value("a") - 5)),
    block("append {k}a 0 0 #", "0123456789"),
    GET_A,
    "delete {k}a",
)
case("trailing-space", b"set {k}a 16 0 1 \r\nv\r\n", GET_A)  # as python-memcached sends it

# --- get, gets, gat, gats ----------------------------------------------------

case = Group("retrieval", CASES)
case("miss", GET_A, "gets {k}a")
case("gets", put("a", "hello", 5), "gets {k}a")
case("multi-order", *fill(16), GET_SPREAD)
case("multi-order-reversed", *fill(16), f"get {keys(reversed(SPREAD))}")
case("multi-some-missing", *fill(16)[::2], GET_SPREAD)
case("multi-all-missing", GET_SPREAD, put("a"))
case("multi-gets", *fill(16), f"gets {keys(SPREAD)}")
case("duplicate-key", put("a"), "get {k}a {k}a {k}a")
case("duplicates-interleaved", *fill(8), f"get {keys([*range(10), *range(10), 3, 3, 9, 0])}")
case("multi-22-to-25-keys", *fill(25), *(f"get {keys(range(n))}" for n in range(22, 26)))
case("multi-3000-keys", b"".join(fill(3000)), f"get {keys(range(3000))}")
case("multi-8000-sparse", *fill(8000)[::500], f"gets {keys(range(8000))}", GET_A)
case(
    "multi-large-values",
    *(put(str(i), blob(100_000 + i)) for i in range(12)),
    GET_SPREAD,
    *(f"delete {{k}}{i}" for i in range(12)),
)
case(
    "large-then-small-keep-order",
    put("a", blob(500_000)),
    *fill(8),
    GET_A,
    *(f"get {{k}}{i}" for i in range(8)),
    "delete {k}a",
)
case("many-gets", *fill(16), *(f"get {{k}}{i * 7 % 20}" for i in range(500)))
case("multi-sees-earlier-writes", *fill(16), GET_SPREAD, "delete {k}3", put("9", "new"), GET_SPREAD)
case("gat", put("a", "hello", 5), "gat 100 {k}a", "gat 100 {k}b")
case("gats-then-cas", put("a"), "gats 100 {k}a", CAS_A, GET_A)
case("gat-multi", *fill(12), f"gat 100 {keys(SPREAD)}", f"gats 100 {keys(reversed(SPREAD))}")
case("gat-negative-expires-all", *fill(16), f"gat -1 {keys(SPREAD)}", GET_SPREAD)
case("gat-sets-ttl", *fill(8), f"gat 500 {keys(range(8))}", *(f"mg {{k}}{i} t" for i in range(8)))
case("key-250-bytes", put(padded(250)), f"get {keys([padded(250)])}")
case(
    "multi-long-keys",
    *(put(padded(250, str(i)), str(i)) for i in range(100)),
    f"get {keys(padded(250, str(i)) for i in range(100))}",
)
case("key-utf8", put("ключ"), put("鍵🔑"), "get {k}ключ {k}鍵🔑")
case("key-high-bytes", b"set {k}\x80\xff\xa0 0 0 1\r\nv\r\n", b"get {k}\x80\xff\xa0\r\n")
case("key-control-bytes", put("a\tb"), put("\x01\x7f"), "get {k}a\tb {k}\x01\x7f")
case("key-named-noreply", put("a"), "get {k}a noreply")
case("extra-spaces", b"set  {k}a   1  0  1\r\nv\r\n", put("b"), "get   {k}a    {k}b  ")
case("bare-newline", b"set {k}a 0 0 1\nv\r\n", b"get {k}a\n", b"gets {k}b {k}a\n")

# --- incr, decr, touch, delete -----------------------------------------------

case = Group("update", CASES)
case("incr", put("a", "10", 3), "incr {k}a 5", GET_A)
case("decr", put("a", "25"), "decr {k}a 5", GET_A)
case("incr-decr-missing", "incr {k}a 1", "decr {k}a 1", GET_A)
case("incr-wraps", put("a", str(U64_MAX)), "incr {k}a 2", "incr {k}a 0")
case("decr-stops-at-zero", put("a", "5"), "decr {k}a 9", GET_A)
case("incr-non-numeric", put("a", "text"), "incr {k}a 1", "decr {k}a 1", GET_A)
case("incr-bumps-cas", put("a", "1"), "gets {k}a", "incr {k}a 1", CAS_A)
case(
    "counters-keep-order",
    *(put(str(i), str(i * 1000)) for i in SPREAD),
    *(f"incr {{k}}{i % 16} {i}" for i in range(200)),
)
case("touch", put("a"), "touch {k}a 100", "touch {k}b 100", GET_A)
case("touch-negative", put("a"), "touch {k}a -1", GET_A)
case("touch-sets-ttl", put("a"), "touch {k}a 500", TTL_A, "touch {k}a 0", TTL_A)
case("delete", put("a"), "delete {k}a", GET_A, "delete {k}a")
case("delete-legacy-zero", put("a"), "delete {k}a 0", GET_A, "delete {k}a 0")
case("trailing-spaces", put("a", "1"), "incr {k}a 1 ", "touch {k}a 100 ", "delete {k}a ")
case("bare-newlines", put("a", "1"), b"incr {k}a 1\n", b"touch {k}a 100\n", b"delete {k}a\n")

# --- noreply -----------------------------------------------------------------

case = Group("noreply", CASES)
case("set", block("set {k}a 1 0 # noreply", "v"), GET_A)
case("add", block("add {k}a 0 0 # noreply", "1"), block("add {k}a 0 0 # noreply", "2"), GET_A)
case("replace", put("a"), *(block(f"replace {{k}}{n} 0 0 # noreply", "w") for n in "ba"), GET_A)
case("append", put("a"), *(block(f"append {{k}}{n} 0 0 # noreply", "w") for n in "ba"), GET_A)
case("prepend", put("a"), *(block(f"prepend {{k}}{n} 0 0 # noreply", "w") for n in "ba"), GET_A)
case("cas", put("a"), "gets {k}a", *(block("cas {k}a 0 0 # {cas} noreply", v) for v in "12"), GET_A)
case("incr-decr", put("a", "50"), "incr {k}a 9 noreply", "decr {k}a 2 noreply", GET_A)
case("touch", put("a"), "touch {k}a -1 noreply", GET_A)
case("delete", put("a"), "delete {k}a noreply", GET_A)
case("delete-legacy-zero", put("a"), "delete {k}a 0 noreply", GET_A)
case("misses", "incr {k}a 1 noreply", "touch {k}a 1 noreply", "delete {k}a noreply", put("a"))
case("trailing-space", b"set {k}a 0 0 1 noreply \r\nv\r\n", GET_A)
case("only-noreply", *(block(f"set {{k}}{i} 0 0 # noreply", "v") for i in SPREAD))
case(
    "1000-sets-then-get",
    b"".join(block(f"set {{k}}{i % 16} 0 0 # noreply", str(i)) for i in range(1000)),
    GET_SPREAD,
)
case(
    "mixed-with-replies",
    *(block(f"add {{k}}{i % 16} 0 0 #" + " noreply" * (i % 3 != 0), str(i)) for i in range(32)),
    GET_SPREAD,
)
case("error-non-numeric-value", put("a", "text"), "incr {k}a 1 noreply", GET_A)
case("error-bad-delta", put("a", "1"), "incr {k}a x noreply", GET_A)
case("error-long-key", f"delete {TOO_LONG} noreply", f"incr {TOO_LONG} 1 noreply", put("a"))
case("error-too-large", put("a", "old"), block("set {k}a 0 0 # noreply", TOO_LARGE), GET_A)
case("error-bad-chunk", put("a"), b"set {k}a 0 0 2 noreply\r\nabcd", GET_A)
case("error-bad-flags", block("set {k}a x 0 # noreply", "data"), GET_A, errors=Errors.OPTIONAL)

# --- mg, ms, md, ma, mn, me --------------------------------------------------

case = Group("meta", CASES)
case("mn", "mn", "mn")
case("mg-miss", "mg {k}a v", "mg {k}a s v k Oop")
case("mg-no-flags", put("a"), "mg {k}a")
case("mg-all-fields", put("a", "hello", 9, 500), "mg {k}a s v t f c k Oop")
case("mg-hit-before", put("a"), "mg {k}a h u", "mg {k}a h l", "mg {k}a h l")
case("mg-touch", put("a"), "mg {k}a T500 t", "mg {k}a t T0", TTL_A)
case("mg-value-holds-replies", put("a", "\r\nMN\r\nEN\r\nVA 1"), "mg {k}a v q", "mn")
case("mg-large-value", block("ms {k}a #", blob(700_000)), "mg {k}a s v", "md {k}a")
case("mg-proxy-hints-ignored", put("a"), "mg {k}a Ppath Lhint v")
case("mg-vivify", "mg {k}a v t N300", "mg {k}a v N300", block("ms {k}a #", "v"), "mg {k}a v N300")
case("mg-early-recache", put("a", ttl=100), "mg {k}a v R30", "mg {k}a v R300", "mg {k}a v R300")
case("ms", block("ms {k}a # F4294967295 T500", "hello"), GET_A, TTL_A)
case("ms-returns", block("ms {k}a # k c Oop", "v"), CAS_A, GET_A)
case("ms-add-replace", *(block(f"ms {{k}}a # M{m}", str(i)) for i, m in enumerate("REERS")), GET_A)
case("ms-concat", *(block(f"ms {{k}}a # M{m}", m) for m in "APSAP"), GET_A)
case("ms-cas", put("a"), "mg {k}a c", *(block(f"ms {{k}}{n} # C{{cas}}", n) for n in "aab"), GET_A)
case(
    "ms-invalidate-with-old-cas",
    put("a"),
    "mg {k}a c",
    put("a", "newer"),
    block("ms {k}a # I C{cas}", "late"),
    "mg {k}a v",
)
case("md", put("a"), "md {k}a k Oop", "md {k}a k Oop", GET_A)
case("md-cas", put("a"), "mg {k}a c", f"md {{k}}a C{U64_MAX}", "md {k}a C{cas}", GET_A)
case("md-invalidate", put("a"), "md {k}a I T300", "mg {k}a v t", "mg {k}a v")
case("ma", "ma {k}a", put("a", "10"), "ma {k}a", "ma {k}a v D5", "ma {k}a v MD D3 k Oop")
case("ma-vivify", "ma {k}a N300 J40 v t", "ma {k}a N300 J40 v", "ma {k}a M- D100 v")
case("me", "me {k}a", put("a", "hello"), "me {k}a")
case("quiet-mg", *fill(16)[::2], *(f"mg {{k}}{i} v k q" for i in SPREAD), "mn")
case("quiet-mg-all-missing", *(f"mg {{k}}{i} v q" for i in SPREAD), "mn")
case("quiet-mg-anonymous-hits", *fill(16)[1::3], *(f"mg {{k}}{i} q v" for i in SPREAD), "mn")
case("quiet-mg-without-mn", put("a"), "mg {k}b v q", "mg {k}a v q", "mg {k}c v q")
case("quiet-mg-1000", *fill(1000)[::50], *(f"mg {{k}}{i} v q O{i}" for i in range(1000)), "mn")
case("quiet-ms", *(block(f"ms {{k}}{i} # q", str(i)) for i in SPREAD), "mn", GET_SPREAD)
case("quiet-ms-refused", *fill(8), *(block(f"ms {{k}}{i} # q ME O{i}", "n") for i in SPREAD), "mn")
case("quiet-md", *fill(16)[::2], *(f"md {{k}}{i} q O{i}" for i in SPREAD), "mn", GET_SPREAD)
case("quiet-ma", put("a", "1"), "ma {k}a q", "ma {k}a q v", "ma {k}b q k", "mn", GET_A)
case("quiet-among-classic", *fill(4), "mg {k}a q v", "get {k}1", "mg {k}2 q v", "delete {k}3", "mn")
case("quiet-still-reports-errors", put("a", "text"), "ma {k}a q", "mg {k}a q Tx", "mn")
case("quiet-too-large", put("a", "old"), block("ms {k}a # q", TOO_LARGE), "mn", GET_A)
case("opaque-limit", put("a"), "mg {k}a O" + "7" * 31, "mg {k}a O" + "7" * 32, GET_A)
BINARY_KEY = b64(bytes(range(40)))
case("base64-binary-key", block(f"ms {BINARY_KEY} # b k", "v"), f"mg {BINARY_KEY} b k v")
case("base64-then-plain", *(block(f"ms {b64(str(i))} # b", str(i)) for i in SPREAD), GET_SPREAD)
case("plain-then-base64", *fill(16), *(f"mg {b64(str(i))} v b" for i in SPREAD))
case(
    "base64-ma-md",
    *(put(str(i), "1") for i in SPREAD),
    *(f"{'ma' if i % 2 else 'md'} {b64(str(i))} b k" for i in SPREAD),
    GET_SPREAD,
)
case("base64-invalid", "mg {b64}A b v", block("ms {b64}A # b", "mn"), put("a"))
case("mg-bad-flags", put("a"), "mg {k}a Y", "mg {k}a v v", "mg {k}a Tx", GET_A)
case("md-ma-bad-flags", put("a", "1"), "md {k}a Y", GET_A, "ma {k}a Dx", GET_A, errors=LENIENT)
case("ms-bad-flags", *(block(f"ms {{k}}a # {f}", "mn") for f in ("Y", "MX", "Tx")), GET_A)
case("ms-bad-chunk", b"ms {k}a 2 q\r\nabcd", "mn", GET_A)
case("mg-long-key", f"mg {TOO_LONG} v q", "mn")
case("ms-long-key", block(f"ms {TOO_LONG} #", "data"), "mn", errors=LENIENT)
case("no-key", "mg", "mn", "md", "mn", "ma", "mn", "ms", "mn", errors=LENIENT)

# --- malformed commands, and the connection's state afterwards ---------------

case = Group("errors", CASES)
case("bad-chunk", put("a", "old"), b"set {k}a 0 0 2\r\nabcd", GET_A)
case("bad-chunk-too-long", b"set {k}a 0 0 2\r\nhello\r\n", GET_A, errors=LENIENT)
case("bad-chunk-too-short", b"set {k}a 0 0 7\r\nhello\r\nmn\r\n", GET_A, errors=LENIENT)
case("bad-chunk-then-every-backend", b"set {k}a 0 0 2\r\nabcd", *fill(16), GET_SPREAD)
case("set-too-few-fields", "set {k}a 0 0", GET_A, "set {k}a", GET_A, "set", GET_A, errors=LENIENT)
case("set-bad-flags", block("set {k}a x 0 #", "data"), GET_A, errors=LENIENT)
case("set-bad-exptime", block("set {k}a 0 soon #", "data"), *fill(16), GET_SPREAD, errors=LENIENT)
case("set-bad-length", "set {k}a 0 0 many", GET_A)
case("set-negative-length", "set {k}a 0 0 -1", GET_A)
case("set-long-key", block(f"set {TOO_LONG} 0 0 #", "data"), *fill(16), GET_SPREAD, errors=LENIENT)
case("cas-no-token", put("a"), block("cas {k}a 0 0 #", "data"), GET_A, errors=LENIENT)
case("get-no-key", "get", GET_A, "gets ", GET_A, errors=LENIENT)
case("get-long-key", f"get {TOO_LONG}", put("a"), errors=LENIENT)
case(
    "multi-with-long-key",
    *fill(16),
    Pause(0),  # memcached drops unsent replies when it meets the long key
    f"{GET_SPREAD} {TOO_LONG} {{k}}0",
    GET_SPREAD,
    errors=LENIENT,
)
case("gat-bad-exptime", put("a"), f"gat soon {keys(SPREAD)}", GET_A)
case("incr-no-delta", put("a", "1"), "incr {k}a", GET_A, errors=LENIENT)
case("incr-bad-delta", put("a", "1"), *(f"incr {{k}}a {d}" for d in ("x", -1, 2**64)), GET_A)
case("touch-bad-exptime", put("a"), "touch {k}a soon", GET_A)
case("delete-no-key", "delete", GET_A, errors=LENIENT)
case("long-key", f"delete {TOO_LONG}", f"incr {TOO_LONG} 1", f"touch {TOO_LONG} 1", GET_A)
case("errors-keep-their-place", *each(16, put("{i}"), "bogus"))
case("endless-line-closes", b"set {k}" + b"x" * 100_000, Close.BY_SERVER)
case("http-request-closes", "GET / HTTP/1.1", Close.BY_SERVER)

# --- what one client does must not reach another -----------------------------

case = Group("isolation", CASES)
SETTLE = Pause(0.02)
case(
    "stalled-mid-value",
    *(Bystander(b"set {k}%d 0 0 1000\r\npart" % i, stays=True) for i in range(8)),
    SETTLE,
    *fill(16),
    GET_SPREAD,
)
case(
    "gone-mid-value",
    *fill(16),
    *(Bystander(b"set {k}%d 0 0 1000\r\npart" % i) for i in range(8)),
    SETTLE,
    GET_SPREAD,
)
case("gone-unanswered", *fill(16), Bystander(f"{GET_SPREAD}\r\n".encode() * 50), "get {k}7 {k}2")
case(
    "never-reads-replies",
    put("a", blob(200_000)),
    Bystander(b"get {k}a\r\n" * 50, stays=True),
    SETTLE,
    *fill(16),
    GET_SPREAD,
    "delete {k}a",
)
case(
    "malformed-neighbour",
    Bystander(b"".join(block(f"set {{k}}{i} x 0 #", "data") for i in SPREAD), stays=True),
    *fill(16),
    GET_SPREAD,
)

# --- commands without a key, and closing; last, because it flushes -----------

case = Group("server", CASES)
case("version", "version")
case("version-keeps-its-place", *fill(8), "version", GET_SPREAD, "version foo bar", put("a"))
case("verbosity", "verbosity 0", "verbosity 0 noreply", GET_A)
case("stats", put("a"), "stats", GET_A, "stats ")
case("stats-sections", "stats settings", "stats items", "stats slabs")
case("stats-unknown", "stats nonsense", GET_A)
case("stats-reset", "stats reset")
case("unknown-command", "bogus", "bogus {k}a 1", "getx {k}a", "GET {k}a", "mz {k}a", GET_A)
case("cluster-discovery", "config get cluster", GET_A)
case("empty-line", "", put("a"), b"\n", GET_A, errors=LENIENT)
case("quit", "quit", Close.BY_SERVER)
case("quit-after-pipeline", *fill(16), GET_SPREAD, "quit", Close.BY_SERVER)
case("quit-ignores-the-rest", put("a"), b"quit\r\ndelete {k}a\r\n", Close.BY_SERVER, GET_A)
case(
    "quit-after-noreply",
    *(block(f"set {{k}}{i} 0 0 # noreply", "v") for i in SPREAD),
    "quit",
    Close.BY_SERVER,
    GET_SPREAD,
)
case("half-close-after-pipeline", *fill(16), GET_SPREAD, Close.HALF)
case("half-close-large-reply", put("a", blob(400_000)), GET_A, GET_A, Close.HALF, "delete {k}a")
case("half-close-mid-line", put("a"), b"delete {k}a", Close.HALF, GET_A)
case("flush-bad-delay", put("a"), "flush_all soon", GET_A)
case("flush-far-delay", *fill(16), "flush_all 3000", GET_SPREAD, "flush_all", GET_SPREAD)
case(
    "flush-delay-elapses",
    *fill(16),
    "flush_all 3",
    GET_SPREAD,
    Pause(3.4),
    GET_SPREAD,
    modes=(Mode.PIPELINED,),
)
case("flush-noreply", *fill(16), "flush_all noreply", GET_SPREAD)
case("flush-zero-noreply", *fill(16), "flush_all 0 noreply", GET_SPREAD)  # as pymemcache sends it
case("flush-keeps-later-writes", *fill(16), "flush_all 0", *fill(16)[::2], GET_SPREAD)
case("flush", *fill(16), "flush_all", GET_SPREAD, "flush_all ")
