"""Drives a cache server on loopback: pymemcache_check.py connections|eviction PORT."""

import random
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pymemcache.client.base import Client  # type: ignore[import-untyped,import-not-found,unused-ignore]

MIB = 1 << 20


def connect(port: int) -> Client:
    return Client(("127.0.0.1", port), timeout=30, no_delay=True, default_noreply=False)


def value_of(key: str) -> bytes:
    """Bytes that only this key has: from none to 256 KiB, with small sizes the commonest."""
    source = random.Random(key)
    return source.randbytes(source.randrange(1 << source.randrange(4, 19)))


def connections(port: int) -> None:
    clients = [connect(port) for _ in range(200)]

    def keys_of(number: int) -> list[str]:
        return [f"client{number % 200}:{index}" for index in range(20)]

    def write(number: int) -> None:
        client, keys = clients[number], keys_of(number)
        assert (
            client.set_many({key: value_of(key) for key in keys[1:]}, noreply=True)
            == []
        )
        assert client.set(keys[0], value_of(keys[0]))

    def read_from_neighbour(number: int) -> None:
        client, keys = clients[number], keys_of(number + 1)
        assert client.get_many(keys) == {key: value_of(key) for key in keys}
        assert client.delete(keys[0])
        assert client.get(keys[0]) is None

    with ThreadPoolExecutor(len(clients)) as threads:
        list(threads.map(write, range(200)))
        list(threads.map(read_from_neighbour, range(200)))
    stats = clients[0].stats()
    assert (stats[b"curr_connections"], stats[b"curr_items"]) == (200, 200 * 19), stats


def eviction(port: int) -> None:
    clients = [connect(port) for _ in range(4)]
    keys: list[str] = []
    written = 0
    while written < 500_000_000:
        keys.append(f"key{len(keys)}")
        value = value_of(keys[-1])
        assert clients[len(keys) % 4].set(keys[-1], value)
        written += len(value)

    found = {key: value for key in keys if (value := clients[0].get(key)) is not None}
    assert all(value == value_of(key) for key, value in found.items())
    kept = sum(map(len, found.values()))
    stats = clients[0].stats()
    status = Path(f"/proc/{stats[b'pid']}/status").read_text()
    peak = int(status.split("VmHWM:")[1].split()[0]) << 10
    print(f"{len(keys)} sets, {stats[b'evictions']} evictions")
    print(f"{kept / MIB:.1f} MiB of values kept, peak RSS {peak / MIB:.1f} MiB")
    assert stats[b"evictions"] == len(keys) - len(found)
    assert kept > 24 * MIB
    # The limit is on the heap; code, stacks and I/O buffers come on top.
    assert peak < 72 * MIB


if __name__ == "__main__":
    {"connections": connections, "eviction": eviction}[sys.argv[1]](int(sys.argv[2]))
