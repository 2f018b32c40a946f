"""For the drivers that poll over TCP: a table to connect with, and a server that follows a script."""

import asyncio
import contextlib
import tomllib
from pathlib import Path

from drivers.bench import Job, Span

ACTUATORS = {"spark": Span(-10, 30, 10, 2), "speed": Span(1000, 4000, 1000, 500)}


def job(**changes):
    return Job(**{"folder": Path(), "actuators": ACTUATORS, "stale_s": 20} | changes)


def table(kind, port, keys):
    return kind.model_validate({"url": f"tcp://127.0.0.1:{port}", "period_s": 0.002} | tomllib.loads(keys))


async def first(bench, count=1):
    """The next samples' values, merged."""
    values, samples = {}, bench.samples()
    for _ in range(count):
        sample = await anext(samples)
        values |= {**sample.channels, **sample.readbacks}
    return values


@contextlib.asynccontextmanager
async def scripted(answer):
    """Yield a port, and the requests so far. `answer` gives the bytes for each, or None to hang up."""
    requests = []

    class Peer(asyncio.Protocol):
        def connection_made(self, transport):
            self.transport = transport

        def data_received(self, request):
            requests.append(request)
            if (reply := answer(request)) is None:
                self.transport.close()
            else:
                self.transport.write(reply)

    async with await asyncio.get_running_loop().create_server(Peer, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], requests


@contextlib.asynccontextmanager
async def connected(kind, keys, answer, **changes):
    """Yield the bench of a table whose server is `scripted`, and the requests so far."""
    async with scripted(answer) as (port, requests), table(kind, port, keys).connect(job(**changes)) as bench:
        yield bench, requests


def in_loop(test):
    """Run an async test."""

    def run(*arguments, **fixtures):
        asyncio.run(asyncio.wait_for(test(*arguments, **fixtures), 60))

    run.__wrapped__ = test
    return run
