"""Numbers as the report writes them."""

import math
import os
import shlex
import statistics
import subprocess
from collections.abc import Sequence

from controller.results.run import Run

UNKNOWN = "–"


def number(value: float | None, digits: int = 5) -> str:
    if value is None:
        return UNKNOWN
    text = f"{value + 0.0:.{digits}g}"
    return (f"{float(text):.0f}" if "e+" in text and abs(value) < 1e9 else text).replace("-", "−")


def column(values: Sequence[float | None], digits: int = 5) -> list[str]:
    """With the decimal points in line, unless that would cost a value most of its digits."""
    sizes = [abs(value) for value in values if value]
    if not sizes or not 1e-3 <= max(sizes) < 1e9 or statistics.median(sizes) < max(sizes) / 100:
        return [number(value, digits) for value in values]
    decimals = max(digits - 1 - math.floor(math.log10(max(sizes))), 0)
    return [UNKNOWN if value is None else f"{value:z.{decimals}f}".replace("-", "−") for value in values]


def quantity(run: Run, name: str, value: float | None, digits: int = 5) -> str:
    unit = run.units.get(name)
    return number(value, digits) + (f"\N{NO-BREAK SPACE}{unit}" if unit and value is not None else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 4) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def quoted(word: str) -> str:
    """For the shell of the machine that writes the report."""
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)


def clock(time_s: float) -> str:
    """Hours, minutes and seconds."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
