"""Times that are written as a clock shows them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from drivers.files.arrays import Array

_LONG = re.compile(
    r"(?<![0-9:])([0-9]{1,4}):([0-9]{1,2}):([0-9]{1,2})(?:[.,]([0-9]+)|:([0-9]{3}))?(?:\s*([AaPp])\.?[Mm])?"
)
_SHORT = re.compile(r"(?<![0-9:])([0-9]{1,4}):([0-9]{2})([.,][0-9]+)?(?![0-9:])(?:\s*([AaPp])\.?[Mm])?")
_HOUR_S, _DAY_S = 3600, 86_400


def is_clock(cell: object) -> bool:
    """Whether it is a time, perhaps with a date. A name such as "Speed\\CAN1:10" is none."""
    if (
        not isinstance(cell, str)
        or ":" not in cell
        or not (found := _LONG.search(cell) or _SHORT.search(cell))
    ):
        return False
    return found.re is _LONG or cell.strip()[0].isdigit()


class Clock:
    """Reads one column, block by block, as seconds. Any date beside the times is ignored."""

    def __init__(self, unit: str) -> None:
        self.is_used = False
        self.assumption = ""
        """What was decided of "10:05", if the file left that open."""
        self._short_is_minutes: bool | None = None
        self._period_s = _DAY_S
        if stated := re.match(r"([hm])+:[ms]", unit.lower()):
            self._short_is_minutes = stated[1] == "m"

    def read(self, cells: Sequence[object]) -> Array | None:
        """None unless most of the cells are times."""
        if not any(isinstance(cell, str) and ":" in cell for cell in cells):
            return None
        texts = [str(cell).strip() for cell in cells]
        found = [_LONG.search(text) or _SHORT.search(text) for text in texts]
        if 2 * sum(map(bool, found)) < sum(map(bool, texts)):
            return None
        self.is_used = True
        if self._short_is_minutes is None and (short := [it for it in found if it and it.re is _SHORT]):
            self._decide(short, has_hours=any(it and it.re is _LONG for it in found))
        return np.array([self._seconds(it) if it else math.nan for it in found])

    def unwrapped(self, times_s: Array) -> Array:
        """The whole column, going on where the clock passed midnight, or the hour that it does not show."""
        known = np.isfinite(times_s)
        if times_s[known].max(initial=0) < self._period_s:
            times_s[known] = np.unwrap(times_s[known], period=self._period_s)
        return times_s

    def _decide(self, short: Sequence[re.Match[str]], *, has_hours: bool) -> None:
        if any(it.start() or it[4] for it in short):  # It has a date, or AM or PM.
            self._short_is_minutes = False
        elif any(it[3] or int(it[1]) > 23 for it in short):
            self._short_is_minutes = True
        else:
            self._short_is_minutes = int(short[0][1]) == 0
            form = "mm:ss" if self._short_is_minutes else "hh:mm"
            self.assumption = f'"{short[0][0]}" is read as {form}; a unit of hh:mm or mm:ss would settle that'
        if self._short_is_minutes and not has_hours:
            self._period_s = _HOUR_S

    def _seconds(self, found: re.Match[str]) -> float:
        if found.re is _LONG:
            seconds, half = float(f"{found[3]}.{found[4] or found[5] or 0}"), found[6]
        elif self._short_is_minutes:
            return 60 * int(found[1]) + float(found[2] + (found[3] or "").replace(",", "."))
        else:
            seconds, half = 0.0, found[4]
        hours = int(found[1]) % 12 + 12 * (half in "Pp") if half else int(found[1])
        return _HOUR_S * hours + 60 * int(found[2]) + seconds
