"""What is raised when a user's input is wrong."""

import contextlib
from collections.abc import Iterator
from pathlib import Path


class InputError(Exception):
    """The user's file, folder or argument is wrong. The message names the place and the mend."""


@contextlib.contextmanager
def errors_in(path: Path) -> Iterator[None]:
    """Name the file on each line of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from error
