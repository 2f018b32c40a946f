"""What a campaign knows of how its engine settles. It follows from experience and the journal alone."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field

from controller.journal.records import Point
from controller.rig.settling.lag import LONG_S, Lag

MAX_POINTS = 200
"""Further ones would add little, and make the journal large and a resume slow."""
PATIENT_S = 18.0
LATE_MARGIN_S = 8.0
"""After several steps a dead time looks shorter than it is, so a late channel is watched this far beyond."""
LEAST_MOVES = 2
"""A channel is known after so many clear moves."""
FIRST_STAYS, MOST_STAYS = 3, 8
"""Until then, the first stays are patient ones, and a few later ones in which it moves."""


@dataclass(frozen=True)
class Learnt:
    """From the first `read` points of the journal."""

    lags: Mapping[str, Lag] = field(default_factory=dict)
    read: int = 0
    points: int = 0
    """Those that have taught something."""
    watched: Counter[str] = field(default_factory=Counter)
    """How often each channel was watched for long."""

    @property
    def is_full(self) -> bool:
        return self.points >= MAX_POINTS

    def patience_s(self, name: str, lag: Lag) -> float:
        """The least stay in which this channel's dead time can show. `lag` includes the present stay."""
        watched = self.watched[name]
        if lag.suspected_dead_s and lag.has_just_moved and not self.is_full:
            return PATIENT_S + lag.suspected_dead_s
        if lag.is_late:
            return max(lag.dead_s + LATE_MARGIN_S, PATIENT_S * (watched < MOST_STAYS))
        least_s = PATIENT_S * lag.may_be_late
        if self.is_full or self.lags.get(name, Lag()).clear_moves >= LEAST_MOVES:
            return least_s
        if lag.has_just_moved:
            return PATIENT_S if watched < MOST_STAYS else least_s
        if watched == 1 and not lag.has_answered_since(self.lags[name]):
            return 2 * PATIENT_S  # The answer to the first move may still be on its way.
        return PATIENT_S if watched < FIRST_STAYS else least_s

    def up_to(self, points: Sequence[Point], only: Container[str] | None = None) -> "Learnt":
        """With the points that it has not read yet. Those from another bench say nothing of this one."""
        lags, count, watched = dict(self.lags), self.points, self.watched.copy()
        for point in points[self.read :]:
            if point.responses and count < MAX_POINTS and (not point.carried or point.carried.still_confirms):
                count += 1
                for name, response in point.responses.items():
                    if only is None or name in only:
                        lags[name] = lags.get(name, Lag()).after(response)
                        watched[name] += response.times_s[-1] >= LONG_S
        return Learnt(lags, len(points), count, watched)
