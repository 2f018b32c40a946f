"""Standard output, which may be a pipe that closes or a disk that fills."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from typing import IO

from drivers.files.errors import InputError


def show(text: str, end: str = "\n") -> None:
    """Print a result. A reader that stops early, as `head` does, is no error."""
    with _writing():
        print(text, end=end, flush=True)


def show_file(file: IO[bytes]) -> None:
    """The same for bytes, which need not fit in memory."""
    if sys.stdout is not None:  # As with `print`, if it was closed.
        with _writing():
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()


@contextlib.contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # What is still buffered would fail again as Python ends, and replace the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}") from error
