"""Standard output, which may be a pipe that closes or a disk that fills."""

import os
import sys

from controller.errors import InputError


def show(text: str, end: str = "\n") -> None:
    """Print a result. A reader that stops early, as `head` does, is no error."""
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        # What is still buffered would fail again as Python ends, and replace the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}") from error
