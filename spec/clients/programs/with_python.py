"""Usage: with_python.py CLIENT store|check HOST:PORT. Exits non-zero at the first surprise."""

import sys

SMALL = b"s" * 200
LARGE = bytes(range(256)) * 2000
RECORD = {"name": "Zoë", "scores": list(range(100))}
MANY = {f"many:{n}": f"{n}:".encode() * 500 for n in range(100)}
# Blanks after a number are ignored, and make it long enough for flash.
TEN = b"10".ljust(100)


def expect(found, wanted):
    if found != wanted:
        raise AssertionError(f"expected {wanted!r:.100}, got {found!r:.100}")


def store(client):
    for key, value in {"small": SMALL, "large": LARGE, "record": RECORD, **MANY}.items():
        client.set(key, value)
    client.set("contested", SMALL)
    client.set("counter", TEN)


def check_reads(client, get_many):
    expect(client.get("small"), SMALL)
    expect(client.get("large"), LARGE)
    expect(client.get("record"), RECORD)
    expect(client.get("missing"), None)
    expect(get_many([*MANY, "missing"]), MANY)
    expect(client.add("small", b"other"), False)
    expect(client.touch("large", 100), True)
    client.delete("record")
    expect(client.get("record"), None)


def check_changes(client, cas):
    expect(client.append("small", b">"), True)
    expect(client.prepend("large", b"<"), True)
    expect((client.get("small"), client.get("large")), (SMALL + b">", b"<" + LARGE))
    expect(client.incr("counter", 5), 15)
    value, token = client.gets("contested")
    expect(value, SMALL)
    expect((cas("contested", b"won", token), cas("contested", b"lost", token)), (True, False))


def pymemcache(address):
    from pymemcache import Client, serde

    client = Client(address, serde=serde.pickle_serde, default_noreply=False)

    def check():
        check_reads(client, client.get_many)
        check_changes(client, client.cas)
        expect(client.version(), b"1.6.45")
        expect(client.stats()[b"cas_badval"], 1)

    return client, check


def pylibmc(address, binary):
    from pylibmc import Client

    client = Client([address], binary=binary, behaviors={"cas": True, "tcp_nodelay": True})

    def check():
        check_reads(client, client.get_multi)
        check_changes(client, client.cas)
        expect(int(client.get_stats()[0][1]["curr_items"]), len(MANY) + 4)

    return client, check


def django(address, backend):
    from django.conf import settings
    from django.core.cache import cache

    path = f"django.core.cache.backends.memcached.{backend}"
    settings.configure(CACHES={"default": {"BACKEND": path, "LOCATION": address}})

    def check():
        check_reads(cache, cache.get_many)
        expect(cache.get_or_set("visits", 1), 1)
        expect(cache.incr("visits", 2), 3)
        cache.clear()
        expect(cache.get("small"), None)

    return cache, check


CLIENTS = {
    "pymemcache": pymemcache,
    "pylibmc-text": lambda address: pylibmc(address, binary=False),
    "pylibmc-binary": lambda address: pylibmc(address, binary=True),
    "django-pymemcache": lambda address: django(address, "PyMemcacheCache"),
    "django-pylibmc": lambda address: django(address, "PyLibMCCache"),
}

if __name__ == "__main__":
    name, phase, server = sys.argv[1:]
    connected, check_stored = CLIENTS[name](server)
    if phase == "store":
        store(connected)
    else:
        check_stored()
    print("done")
