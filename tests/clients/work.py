"""A Python client's usual work, before and after a reload. Usage: work.py CLIENT HOST PORT [USER PASSWORD]"""

import sys
import time

name, host, port = sys.argv[1:4]
address = f"{host}:{port}"
LARGE = bytes(range(256)) * 3000


def pymemcache_client():
    from pymemcache.client.base import Client

    client = Client((host, int(port)))

    def special():
        _, token = client.gets("a")
        assert client.cas("a", b"new", token) and not client.cas("a", b"newer", token)
        assert client.stats()[b"curr_items"] > 0

    return client, client.set_many, client.get_many, special


def python_memcached_client():
    import memcache

    client = memcache.Client([address], cache_cas=True)

    def special():
        client.gets("a")
        assert client.cas("a", b"new") and not client.cas("a", b"newer")
        assert int(client.get_stats()[0][1]["curr_items"]) > 0

    return client, client.set_multi, client.get_multi, special


def pylibmc_client(binary=False):
    import pylibmc

    login = dict(zip(("username", "password"), sys.argv[4:]))
    client = pylibmc.Client([address], binary=binary, behaviors={"cas": True}, **login)

    def special():
        _, token = client.gets("a")
        assert client.cas("a", b"new", token) and not client.cas("a", b"newer", token)
        assert int(client.get_stats()[0][1]["curr_items"]) > 0

    return client, client.set_multi, client.get_multi, special


def django_client():
    from django.conf import settings

    backend = "django.core.cache.backends.memcached.PyMemcacheCache"
    default = {"BACKEND": backend, "LOCATION": address, "KEY_FUNCTION": lambda key, *_: key}
    settings.configure(CACHES={"default": default})
    from django.core.cache import cache

    def special():
        assert not cache.add("a", "other") and cache.touch("a", 100)
        assert cache.get_or_set("object", {"list": [1, 2]}) == {"list": [1, 2]}

    return cache, cache.set_many, cache.get_many, special


client, set_many, get_many, special = {
    "pymemcache": pymemcache_client,
    "python-memcached": python_memcached_client,
    "pylibmc": pylibmc_client,
    "pylibmc-binary": lambda: pylibmc_client(binary=True),
    "django": django_client,
}[name]()
many = {f"many{i}": b"%d" % i for i in range(200)}
set_many(many)
client.set("counter", 0)


def work(round_number):
    assert get_many(list(many) + ["absent"]) == many
    assert client.incr("counter", 5) == 3 * round_number + 2
    assert client.decr("counter", 2) == 3 * round_number
    client.set("large", LARGE)
    assert client.get("large") == LARGE
    client.set("a", b"old")
    special()
    client.delete("a")
    assert client.get("a") is None


work(1)
client.set("ready", b"1")
while client.get("reloaded") is None:
    time.sleep(0.01)
work(2)
