"""How well a point has to know each channel, by why it is visited and by the points before it."""

import math
import statistics
from collections.abc import Container, Mapping, Sequence

from controller.campaign import Campaign
from controller.campaign.bounds import Bounds
from controller.journal.records import BASE, Kind, Point, Status

Values = Mapping[str, float]

USUAL_WITHIN = 0.01
RECENT = 100
"""So many of the latest points tell how much a channel varies."""
SURE_SIGMAS = 3.0
NEAR_SIGMAS = 2.0
"""A final value that may still move is not confirmed within so many errors of a bound."""
READ_SHARE = 0.47
"""Of the points. Up to this, a slow instrument is used freely."""


class Needs:
    """Those of one point. `values` and `errors` are what is known of it so far."""

    def __init__(self, campaign: Campaign, point: Point, earlier: Sequence[Point]) -> None:
        self._campaign = campaign
        self._within = campaign.stop.within or USUAL_WITHIN
        # The base beside a result is measured as that is, since the gain is their difference.
        self.is_final = (
            (point.kind is Kind.CONFIRM and point.rechecks is None)
            or (point.kind is Kind.REFERENCE and BASE in point.remarks)
            or point.kind is Kind.PLAN
            or point.is_verification
        )
        """Whether a user will rely on its values, and not only the search."""
        self.is_fine = point.kind is not Kind.PLAN and (
            bool(campaign.cycle_constraints) or (self.is_final and campaign.base is not None)
        )
        """Whether small differences count: the gain over a base, or what one cell trades for a cap."""
        self.wants_every_channel = point.kind is Kind.PLAN
        # Only a trial is compared with the best so far, and a plan may have thousands of points.
        good = [
            it for it in (earlier[-RECENT:] if point.kind is Kind.PLAN else earlier) if it.status is Status.OK
        ]
        self.is_trial = (
            point.kind is Kind.SEARCH
            and BASE not in point.remarks
            and not point.is_suggested
            and any(not it.carried for it in good)
        )
        """Whether it only serves the search, and so may end once it has plainly lost."""
        self.limits = {name: it.at(point.settings) for name, it in campaign.limits.items()}
        constraints = {name: it.at(point.settings) for name, it in campaign.constraints.items()}
        self.bounds: list[tuple[str, Bounds]] = [
            (name, it) for name, it in (*constraints.items(), *self.limits.items()) if it
        ]
        visits = (it for it in good if it.settings == point.settings and not it.carried)
        self.first_visit = next((it.responses for it in visits), {}) if self.is_final else {}
        """How the channels answered when this setting was first measured."""
        in_cell = [it for it in good if it.conditions == point.conditions]
        self._peers = (in_cell if len(in_cell) >= 3 else good)[-RECENT:]
        feasible = [it for it in in_cell if campaign.is_met_by(it.measured, it.settings)]
        self._best: tuple[str, float] | None = None
        # In a cycle or on a front, a point with a worse objective may still be the one that is chosen.
        if feasible and len(campaign.objectives) == 1 and not campaign.cycle_constraints:
            (name,) = campaign.objectives
            self._best = name, min(campaign.sign(name) * it.measured[name] for it in feasible)
        complete = sum(it.measured.keys() >= {*campaign.channels} for it in good)
        self._has_spare_readings = complete + 1 <= READ_SHARE * len(good)
        self._spreads: dict[str, float] = {}

    def tolerance(self, name: str, value: float) -> float:
        """The error that this channel may have."""
        campaign, spread = self._campaign, self._spread(name)
        if not self.is_trial and not self.is_final:
            return spread / 200
        margins = [it.margin(value) for _, it in self._bounds_on([name])]
        # The models need a fair value even far from a bound, unless the channel hardly varies.
        fair = (
            spread / 20
            if self.wants_every_channel
            else max(spread / 6, min(map(abs, margins), default=0) / 20)
        )
        tolerances = [fair or math.inf]
        if name in campaign.objectives or name in campaign.cycle_constraints:
            tolerances.append(self._within * abs(value) / (10 if self.is_fine else 5 if self.is_final else 3))
        if self.is_final:
            return min(tolerances) if math.isfinite(min(tolerances)) else 0.0
        tolerances += [max(abs(margin) / 4, spread / 40) for margin in margins]
        return min(tolerances)

    def allowed(self, name: str) -> tuple[float, float] | None:
        """The lowest and the highest value of a channel. None if a bound is on a formula that uses it."""
        if name in self._campaign.formulas.with_parts(of for of, _ in self.bounds if of != name):
            return None
        bounds = [it for _, it in self._bounds_on([name])]
        lower = max((it.lower for it in bounds), default=-math.inf)
        return lower, min((it.upper for it in bounds), default=math.inf)

    def is_undecided(self, name: str, value: float, error: float) -> bool:
        """Whether a final value may yet lie on the other side of a bound.

        To fail a result by mistake does less harm than to pass it.
        """
        margins = (it.margin(value) for _, it in self._bounds_on([name]))
        return self.is_final and any(
            error > max(margin / SURE_SIGMAS, -margin, self._spread(name) / 200) for margin in margins
        )

    def has_lost(self, values: Values, errors: Values) -> bool:
        """Whether a trial misses a bound, or is worse than the best so far, by more than its error."""
        gain, error = self._gain(values, errors)
        misses = (it.margin(values[name]) < -errors.get(name, 0) for name, it in self._bounds_on(values))
        return self.is_trial and (gain < -error or any(misses))

    def is_promising(self, values: Values, errors: Values) -> bool:
        """Whether it could become the result, by the channels that have been read.

        A near miss counts too while the slow instruments have had little use, since the models need it.
        After that, not even a gain does that is both slight and within the noise.
        """
        if self._has_spare_readings:
            return not self.has_lost(values, errors)
        gain, error = self._gain(values, errors)
        slight = self._within / 4 * abs(self._best[1]) if self._best else 0.0
        is_within = all(it.margin(values[name]) >= 0 for name, it in self._bounds_on(values))
        return not self.is_trial or (is_within and gain >= min(error, slight))

    def is_too_near(self, name: str, value: float, error: float) -> bool:
        """Whether a value is within a bound by less than this error."""
        return any(0 <= it.margin(value) < error for _, it in self._bounds_on([name]))

    def _bounds_on(self, names: Container[str]) -> list[tuple[str, Bounds]]:
        return [(name, it) for name, it in self.bounds if name in names]

    def _gain(self, values: Values, errors: Values) -> tuple[float, float]:
        """By how much it beats the best so far, and the error of that. Infinite if there is none to beat."""
        if self._best is None or self._best[0] not in values:
            return math.inf, 0.0
        name, best = self._best
        return best - self._campaign.sign(name) * values[name], errors.get(name, 0.0)

    def _spread(self, name: str) -> float:
        """How much the channel differs between points; 0 until that is known."""
        if name not in self._spreads:
            seen = [it.measured[name] for it in self._peers if name in it.measured]
            mean = statistics.fmean(seen) if len(seen) >= 3 else None
            self._spreads[name] = (
                0.0 if mean is None else math.dist(seen, [mean] * len(seen)) / len(seen) ** 0.5
            )
        return self._spreads[name]
