"""The controller's end of the process in which an FMU runs."""

import asyncio
import contextlib
import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import IO

from drivers.bench import BenchFault

_LEAVING_S = 3.0
_MAX_SAID = 400


class ModelProcess:
    """It waits in a thread and in real time, so a virtual clock stands still while the model computes."""

    def __init__(self, process: subprocess.Popen[bytes], printed: IO[bytes], timeout_s: float) -> None:
        self._process = process
        self._printed = printed
        self._timeout_s = timeout_s
        self._answers = queue.SimpleQueue[bytes]()
        threading.Thread(target=self._listen, daemon=True).start()

    async def ask(self, request: Mapping[str, object]) -> list[float]:
        """The values that it asks for. Raises `BenchFault`."""
        answer = json.loads(await asyncio.to_thread(self._exchange, json.dumps(request).encode() + b"\n"))
        if "error" in answer:
            raise BenchFault(f"the model failed {_printable(answer['error'])}")
        values: list[float] = answer["values"]
        return values

    def _exchange(self, request: bytes) -> bytes:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # If it has died, its answers end too.
            self._process.stdin.write(request)
            self._process.stdin.flush()
        try:
            if answer := self._answers.get(timeout=self._timeout_s):
                return answer
        except queue.Empty:
            self._process.kill()
            raise BenchFault(f"the model did not answer in timeout_s = {self._timeout_s:g}") from None
        self._printed.seek(max(self._printed.seek(0, os.SEEK_END) - _MAX_SAID, 0))
        last_words = _printable(self._printed.read().decode(errors="replace"))
        raise BenchFault(f"the model crashed with exit code {self._process.wait()}. {last_words}".strip())

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as answers:
            for line in answers:
                self._answers.put(line)
        self._answers.put(b"")


@contextlib.asynccontextmanager
async def model_process(working_folder: Path, timeout_s: float) -> AsyncIterator[ModelProcess]:
    with (
        tempfile.TemporaryDirectory(prefix="dynotune-fmu-", ignore_cleanup_errors=True) as unpacked,
        tempfile.TemporaryFile() as printed,
    ):
        process = _start(unpacked, working_folder, printed)
        try:
            yield ModelProcess(process, printed, timeout_s)
        finally:
            await asyncio.to_thread(_end, process)


def _start(unpacked: str, working_folder: Path, printed: IO[bytes]) -> subprocess.Popen[bytes]:
    # After a Ctrl-C the model is still needed, for the way home.
    return subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("host.py"), unpacked],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=printed,
        cwd=working_folder,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _end(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    with contextlib.suppress(OSError):
        process.stdin.close()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(_LEAVING_S)
    process.kill()
    process.wait()


def _printable(said: str) -> str:
    return " ".join("".join(it if it.isprintable() else " " for it in said).split())[:_MAX_SAID]
