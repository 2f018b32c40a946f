"""The ways in which work ends early. Those of a bench are in `drivers.bench`."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from drivers.spelling import did_you_mean


class InputError(Exception):
    """The user's file, folder or argument is wrong. The message names the place and the mend."""


class Refusal(Exception):
    """The guard will not let these setpoints through."""


class Halt(Exception):
    """The campaign cannot go on, and trying again would not help."""

    def __init__(self, reason: str, limit: str = "") -> None:
        super().__init__(reason)
        self.limit = limit
        """The channel whose limit is the cause, if one is."""


class PointCutShort(Exception):
    """The point in hand is void, and is to be measured again. The bench is sound, and stays where it is."""

    def __init__(self, reason: str, *, is_fault: bool = False) -> None:
        super().__init__(reason)
        self.is_fault = is_fault


class Interrupted(Exception):
    """The operator or the system asked for a stop."""


@contextlib.contextmanager
def errors_in(path: Path) -> Iterator[None]:
    """Name the file on each line of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from error


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(dict.fromkeys(known))
    return did_you_mean(word, names) or f"known here: {', '.join(sorted(names)) or 'none'}"
