"""An MQTT broker on loopback, for a simulation that has none: Mosquitto if installed, or else our own."""

import asyncio
import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

from drivers.mqtt.broker import Address
from simulators.far_end.loopback_broker import loopback_broker
from simulators.far_end.tcp import HOST

_DAEMON_FOLDERS = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")


def free_port() -> int:
    with socket.create_server((HOST, 0)) as free:
        return int(free.getsockname()[1])


async def is_wanted(address: Address) -> bool:
    """Whether this is a plain address on this machine at which nothing listens."""
    return address.host in (HOST, "localhost") and not address.secure and not await _listens(address.port)


@contextlib.asynccontextmanager
async def run_broker(port: int) -> AsyncIterator[str]:
    """Yield the broker's name once it listens. Raises `SetupError`."""
    program = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), *_DAEMON_FOLDERS]))
    if sys.platform == "win32":  # There, the event loop that MQTT needs cannot start a process.
        program = None
    async with contextlib.AsyncExitStack() as stack:
        # AppArmor may deny Mosquitto a configuration outside /etc.
        started = await stack.enter_async_context(_mosquitto(program, port)) if program else False
        if started:
            yield "Mosquitto"
        else:
            await stack.enter_async_context(loopback_broker(port))
            yield "dynotune's own broker"


@contextlib.asynccontextmanager
async def _mosquitto(program: str, port: int) -> AsyncIterator[bool]:
    """Yield whether it has started."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "mosquitto.conf")
        settings = f"listener {port} {HOST}\nallow_anonymous true\nset_tcp_nodelay true\n"
        await asyncio.to_thread(config.write_text, settings, "utf-8")
        process = await asyncio.create_subprocess_exec(
            program,
            *("-c", config),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for us to answer.
        )
        try:
            while process.returncode is None and not await _listens(port):  # noqa: ASYNC110 - it gives no sign.
                await asyncio.sleep(0.02)
            yield process.returncode is None
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()


async def _listens(port: int) -> bool:
    try:
        _, writer = await asyncio.open_connection(HOST, port)
    except OSError:
        return False
    writer.close()
    return True
