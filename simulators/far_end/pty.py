"""A pseudo-terminal that stands in for a serial port, at the path that the campaign names."""

import asyncio
import contextlib
import os
import re
import sys
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from drivers.bench import SetupError

_PTY = re.compile(r"/dev/(pts/|ttys)[0-9]+")


class Pty:
    """Hands whatever arrives to `receive`, in pieces of any size. Errors name the campaign's `key`."""

    def __init__(self, path: Path, key: str, receive: Callable[[bytes], None]) -> None:
        self._path = path
        self._key = key
        self._receive = receive
        self._ours: int | None = None

    @contextlib.asynccontextmanager
    async def plug(self) -> AsyncIterator[None]:
        """Within the context the path is a link to a new pty. Leaving it is like pulling a USB plug."""
        if sys.platform == "win32":
            raise SetupError(
                self._key, "Windows has no ptys to simulate a port with; use WSL, or a bench on Ethernet"
            )
        import tty

        loop = asyncio.get_running_loop()
        with contextlib.ExitStack() as stack:
            # We hold their side open too, or ours would fail whenever no controller is connected.
            ours, theirs = os.openpty()
            stack.callback(os.close, ours)
            stack.callback(os.close, theirs)
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            self._link(Path(os.ttyname(theirs)))
            stack.callback(self._unlink, Path(os.ttyname(theirs)))
            loop.add_reader(ours, self._read, ours)
            stack.callback(loop.remove_reader, ours)
            self._ours = ours
            try:
                yield
            finally:
                self._ours = None

    def write(self, data: bytes) -> None:
        """As on a real line, what nobody takes is lost."""
        if self._ours is not None:
            with contextlib.suppress(BlockingIOError):
                os.write(self._ours, data)

    def _read(self, ours: int) -> None:
        with contextlib.suppress(BlockingIOError):
            self._receive(os.read(ours, 65536))

    def _link(self, pty: Path) -> None:
        try:
            if self._is_left_over(pty):
                self._path.unlink()
            self._path.symlink_to(pty)
        except OSError as error:
            why = "it is there already" if isinstance(error, FileExistsError) else error.strerror
            raise SetupError(
                self._key,
                f"cannot put a simulated port at {self._path}: {why}; "
                'name a free path in a folder of your own, such as "./cell.pty"',
            ) from None

    def _unlink(self, pty: Path) -> None:
        with contextlib.suppress(OSError):
            if self._path.readlink() == pty:
                self._path.unlink()

    def _is_left_over(self, pty: Path) -> bool:
        """Whether the path is a link to a pty that has gone, though its number may be in use again."""
        if not self._path.is_symlink() or not _PTY.fullmatch(str(target := self._path.readlink())):
            return False
        return target == pty or not target.exists() or target.stat().st_ctime > self._path.lstat().st_mtime
