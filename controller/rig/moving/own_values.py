"""Whether the ECU's own values are to blame for a limit that is crossed while its maps are put back."""

import math
from collections.abc import Set

WILD_S = 0.5
"""A limit that is crossed once, for no longer than this, may be one wild sample."""
CALM_S = 2.0
"""Knock comes and goes, and a limit recovers through its noise. So a limit has to hold this long."""


class OwnValuesWatch:
    """A limit that was crossed before the putting back is excused, until it has held for `CALM_S`."""

    def __init__(self) -> None:
        self.are_unsafe = False
        self._excused: dict[str, float] = {}
        """By channel, since when its limit holds; infinite while it is crossed."""
        self._now = self._calm_at = -math.inf
        self._wild_at = math.inf
        """When a limit that is not excused was first crossed."""

    def see(self, crossed: Set[str], now: float, *, is_restoring: bool) -> None:
        held = {name: min(since, now) for name, since in self._excused.items() if name not in crossed}
        old = crossed & self._excused.keys() if is_restoring else crossed
        self._excused = {name: it for name, it in held.items() if now - it <= CALM_S}
        self._excused |= dict.fromkeys(old, math.inf)
        self._now = now
        if crossed <= old:
            self._calm_at = now
        else:
            self._wild_at = min(self._wild_at, now)
            self.are_unsafe |= now - self._calm_at > WILD_S or self._calm_at > self._wild_at

    @property
    def are_in_doubt(self) -> bool:
        """Whether a new crossing may yet last or come again."""
        return not self.are_unsafe and 0 <= self._now - self._wild_at <= CALM_S

    @property
    def is_recovering(self) -> bool:
        """Whether an excuse is about to end. To begin before that would leave that limit unwatched."""
        return bool(self._excused) and all(map(math.isfinite, self._excused.values()))
