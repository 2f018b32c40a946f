"""What the readers of binary logs share: typed arrays as numbers, and a library's failure as a message."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.files.errors import InputError
from drivers.files.tables.cells import Numbers, is_value, says_no_value
from drivers.files.tables.clocks import Clock
from drivers.files.tables.log import Options
from policies.problem import Array


@contextlib.contextmanager
def damage_in(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged block ends in whatever the parser stumbles over.
        damage = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"it is a damaged {kind} file ({damage}); export it again") from None


def as_words(samples: Any) -> Any:
    words = [
        it.decode(errors="replace") if isinstance(it, bytes) else "" if it is None else str(it)
        for it in samples.tolist()
    ]
    return np.array([it.strip("\0 ") for it in words], dtype=object)


def as_numbers(samples: Any, name: str, heading: str, options: Options) -> Array:
    """Numbers that were stored as text count too."""
    if samples.ndim == 1 and samples.dtype.kind in "biuf":
        return np.array(samples, dtype=float)
    is_text = samples.ndim == 1 and samples.dtype.kind in "SUO"
    words = as_words(samples).tolist() if is_text else []
    distinct = set(words) - {""}
    if not is_text or not (any(map(is_value, distinct)) or all(map(says_no_value, distinct))):
        what = "text" if is_text else "times, arrays or structures"
        raise InputError(f'"{heading}" holds {what}, not numbers; name another with --map {name}=CHANNEL')
    numbers, lines = Numbers(options.decimal, presumed="."), range(1, len(words) + 1)
    numbers.learn([(line, [word]) for line, word in zip(lines, words, strict=True)], [0])
    return numbers.read(words, lines)


def as_time(samples: Any, unit: str, heading: str, options: Options) -> tuple[Array, str]:
    """The times and their unit. Dates count from 1970, so that those of two channels can be compared."""
    if samples.dtype.kind in "Mm":
        since = samples - np.datetime64(0, "s") if samples.dtype.kind == "M" else samples
        return since / np.timedelta64(1, "s"), "s"
    if samples.dtype.kind in "SUO" and (read := (clock := Clock(unit)).read(as_words(samples))) is not None:
        return clock.unwrapped(read), "s"
    return as_numbers(samples, "time", heading, options), unit
