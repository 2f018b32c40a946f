"""The command line on a real pseudo-terminal, as a person sees it."""

import contextlib
import fcntl
import os
import pty
import re
import select
import termios
import time

from tests.support.cli import PATIENCE_S, start_dynotune

CTRL_C, CTRL_D = "\x03", "\x04"


class Terminal:
    def __init__(self, process, keys):
        self.process, self._keys = process, keys
        self._raw, self._seen = b"", 0

    @property
    def text(self):
        """All that it has shown, with the escape codes."""
        return self._raw.decode(errors="replace").replace("\r\n", "\n")

    def expect(self, pattern):
        """The next match in what it shows."""
        deadline = time.monotonic() + PATIENCE_S
        while not (match := re.compile(pattern, re.DOTALL).search(self.text, self._seen)):
            assert self._read(deadline), f"no {pattern!r} in:\n{self.text[self._seen :]}"
        self._seen = match.end()
        return match

    def press(self, keys):
        os.write(self._keys, keys.encode())

    def answer(self, pattern, line=""):
        match = self.expect(pattern)
        self.press(f"{line}\n")
        return match

    def exit_code(self):
        deadline = time.monotonic() + PATIENCE_S
        while self._read(deadline):
            pass
        assert "Traceback" not in self.text
        return self.process.wait(1)

    def _read(self, deadline):
        with contextlib.suppress(OSError):  # The process has closed its side.
            if select.select([self._keys], [], [], max(deadline - time.monotonic(), 0))[0]:
                self._raw += (more := os.read(self._keys, 65536))
                return bool(more)
        return False


@contextlib.contextmanager
def at_terminal(*arguments):
    keys, tty = pty.openpty()
    process = start_dynotune(
        *arguments,
        stdin=tty,
        stdout=tty,
        stderr=tty,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),  # So that Ctrl-C is a signal.
    )
    os.close(tty)
    try:
        yield Terminal(process, keys)
    finally:
        process.kill()
        process.wait()
        os.close(keys)
