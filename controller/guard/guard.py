"""The rules that every value must keep before it reaches a driver."""

import copy
import itertools
from collections.abc import Collection, Mapping
from typing import Self

import numpy as np

from controller.campaign import Actuator, Campaign
from controller.campaign.expressions import Interlock
from controller.errors import Refusal
from controller.guard.base import Base
from controller.guard.quantisation import SLACK, Quantiser
from controller.guard.roles import roles_of
from controller.guard.surface import Surface
from drivers.bench import Grid
from drivers.files.errors import InputError
from policies.problem import Array, Mask

MAX_MIXED = 6
"""Of so many of an interlock's actuators, every order of moving is tried."""


class Guard:
    """Ranges, resolutions, step sizes and interlocks. Setpoints are arrays of shape (..., actuators).

    To the guard, a condition that is sent to the bench is one more actuator. Setpoints are always the
    values that the engine runs, also where the wire carries their offset from the base.
    """

    def __init__(self, campaign: Campaign, wire_grids: Mapping[str, Grid]) -> None:
        actuators = campaign.driven
        self.names = tuple(actuators)
        self.quantisers = [
            Quantiser.of(campaign.key_of(name), _as_sent(it), wire_grids.get(name))
            for name, it in actuators.items()
        ]
        self.base = Base(campaign)
        self.is_condition = np.array([name in campaign.conditions for name in self.names])
        self._sent = tuple(campaign.sent)
        self.interlocks = [Interlock(name, text, self.names) for name, text in campaign.interlocks.items()]
        self.lower = np.array([actuator.min for actuator in actuators.values()])
        self.upper = np.array([actuator.max for actuator in actuators.values()])
        self.max_step = np.array([actuator.max_step or np.inf for actuator in actuators.values()])
        self.max_rate = np.array([actuator.max_rate or np.inf for actuator in actuators.values()])
        self.choices = {
            axis: np.array(it.choices) for axis, it in enumerate(actuators.values()) if it.choices
        }
        self.roles = roles_of(campaign)
        self.is_speed, self.is_load = (np.array([*self.roles.values()]) == it for it in ("speed", "load"))
        self._held: dict[str, Array] = {}
        self.stride = np.array([quantiser.stride for quantiser in self.quantisers])
        stepped = [(axis, it) for axis, it in enumerate(self.quantisers) if it.spacing]
        self._stepped_axes = [it for it in stepped if not self.base.applies[it[0]]]
        self._stepped_with_base = [it for it in stepped if self.base.applies[it[0]]]
        self.safe = self.on_base(np.array([actuator.safe for actuator in actuators.values()]))
        equalities = [it for it in self.interlocks if it.equalities]
        self.surface = Surface(self, equalities) if equalities else None
        """Moves setpoints to the nearest that keep the interlocks' equalities."""
        if self.surface:
            self.surface.allow_for_rounding(
                self.safe, [wire_grids[it].step if it in wire_grids else 0 for it in self.names]
            )
        if broken := self._broken_interlock(self.safe):
            raise InputError(
                f"interlocks.{broken.name}: the safe point ({self.describe(self.safe)}) breaks "
                f'"{broken.text}"; change the safe values or the interlock'
            )

    @classmethod
    def without_interlocks(cls, campaign: Campaign) -> Self:
        """For reading a run with no wire at hand: the safe point may keep one only as its wire rounds it."""
        return cls(campaign.model_copy(update={"interlocks": {}}), {})

    @property
    def limits_steps(self) -> bool:
        """Whether any move takes more than one jump."""
        return bool(np.isfinite(self.max_step).any())

    def with_held(self, held: Mask, actual: Array, unbounded: Mask) -> Self:
        """The guard of the other actuators, while the `held` ones are out of our hands, at `actual`.

        An interlock that someone else has broken with them would keep the others from the safe point. So
        would the range of one that is `unbounded`: it may stand anywhere, and is not sent from there.
        """
        guard = copy.copy(self)
        guard.base = self.base.with_held(held, actual)
        # A held offset rides on the base wherever the conditions go, and must not keep them from home.
        room = np.where(unbounded | (held & self.base.is_sent_as_offset), np.inf, 0.0)
        guard.lower, guard.upper = self.lower - room, self.upper + room
        guard.max_step, guard.stride = self.max_step + room, self.stride + room
        guard._held = {
            name: it
            for (name, it), is_held in zip(self._columns(actual).items(), held, strict=True)
            if is_held
        }
        guard.interlocks = [
            it
            for it in self.interlocks
            if it.holds(self._columns(actual)) or guard._held.keys().isdisjoint(it.involved)
        ]
        return guard

    def among(self, names: Collection[str]) -> Mask:
        return np.array([name in names for name in self.names])

    def names_in(self, mask: Mask) -> set[str]:
        return set(itertools.compress(self.names, mask))

    def snap(self, x: Array) -> Array:
        """Round to the nearest values in range that the actuators and their wires can take."""
        x = x.clip(self.lower, self.upper)
        for axis, quantiser in self._stepped_axes:
            x[..., axis] = quantiser.snap(x[..., axis])
        return self._snap_near_base(x) if self._stepped_with_base else x

    def on_base(self, x: Array) -> Array:
        """These setpoints, rounded, with each actuator that has a base at the base's value."""
        return self.snap(np.where(self.base.applies, self.base.at(self.snap(x)), x))

    def safe_at(self, x: Array) -> Array:
        """The conditions of these setpoints, with every actuator at its safe value there."""
        return self.on_base(np.where(self.is_condition, x, self.safe))

    def partway(self, start: Array, target: Array, moved: Mask) -> Array:
        """Where one is once only some have `moved`. An actuator with a base keeps its offset from that."""
        if moved.all():
            return target
        offsets = np.where(moved, target - self.base.at(target), start - self.base.at(start))
        return self.snap(offsets + self.base.at(np.where(moved, target, start)))

    def to_wire(self, x: Array) -> dict[str, float]:
        """Setpoints as the benches take them, and read them back."""
        if self.base.is_sent_as_offset.any():
            x = np.where(self.base.is_sent_as_offset, (x - self.base.at(x)).round(10) + 0.0, x)
        return {name: value for name, value in self.named(x).items() if name in self._sent}

    def moves(self, before: Array, after: Array) -> Mask:
        """The actuators for which a step changes what is on the wire."""
        change = after - self.base.at(after) - before + self.base.at(before)
        is_moved = np.abs(change) > SLACK * (self.upper - self.lower)
        return np.asarray(np.where(self.base.is_sent_as_offset, is_moved, after != before))

    def from_wire(self, values: Mapping[str, float], others: Array) -> Array:
        """The setpoints that these values amount to, where all else on the wires is as for the `others`."""
        if (wire := self.to_wire(others) | dict(values)) == self.to_wire(others):
            return others
        x = self.vector(self.named(others) | wire)
        return np.where(self.base.is_sent_as_offset, x + self.base.at(x), x)

    def permits(self, x: Array) -> Mask:
        """Whether every interlock holds."""
        permitted = np.ones(x.shape[:-1], dtype=bool)
        for interlock in self.interlocks:
            permitted &= interlock.holds(self._columns(x))
        return permitted

    def permits_halfway(self, before: Array, after: Array) -> bool:
        """Whether the interlocks hold while only some of the actuators have made each of these steps."""
        for interlock in (it for it in self.interlocks if not it.equalities):  # No equality could.
            axes = [self.names.index(name) for name in interlock.involved[:MAX_MIXED]]
            moved = np.ones((2 ** len(axes), 1, len(self.names)), dtype=bool)
            moved[:, 0, axes] = list(itertools.product((False, True), repeat=len(axes)))
            if not interlock.holds(self._columns(np.where(moved, after, before))).all():
                return False
        return True

    def accepts(self, x: Array) -> bool:
        """Whether these setpoints could be sent as they are."""
        return np.array_equal(self.snap(x), x) and bool(self.permits(x))

    def within_step(self, before: Array, after: Array) -> bool:
        return bool((np.abs(after - before) <= self.max_step * (1 + SLACK)).all())

    def admit(self, x: Array) -> Array:
        """Round one proposed point, or raise `Refusal`."""
        rounded = self._admit_step(x)
        base, slack = self.base.at(rounded), SLACK * (self.upper - self.lower)
        lowest, highest = base + self.base.lower, base + self.base.upper
        # One that keeps its base is sent that, as well as its steps allow.
        slack += [it.spacing / 2 for it in self.quantisers] * (self.base.lower == self.base.upper)
        for axis in np.flatnonzero((rounded < lowest - slack) | (rounded > highest + slack)):
            raise Refusal(
                f"{self.names[axis]} = {rounded[axis]:g} is outside {lowest[axis]:g} to {highest[axis]:g}, "
                "its range around the base there"
            )
        return rounded

    def _admit_step(self, x: Array) -> Array:
        """A way may lead through what is not searched: the engine can be found anywhere."""
        if x.shape != self.safe.shape:
            raise Refusal(f"{x.size} values for {len(self.names)} actuators")
        for name, value, lower, upper in zip(self.names, x, self.lower, self.upper, strict=True):
            if not lower <= value <= upper:
                raise Refusal(f"{name} = {value:g} is outside {lower:g} to {upper:g}")
        rounded = self.snap(x)
        for axis, choices in self.choices.items():
            if abs(rounded[axis] - x[axis]) > 1e-6 * self.quantisers[axis].spacing:
                listed = ", ".join(f"{it:g}" for it in choices)
                raise Refusal(f"{self.names[axis]} = {x[axis]:g} is not one of its choices: {listed}")
        if broken := self._broken_interlock(rounded):
            raise Refusal(f'it breaks the interlock {broken.name}, "{broken.text}"')
        return rounded

    def clear_step(self, before: Array, after: Array) -> dict[str, float]:
        """The setpoints to send for one step, or `Refusal`. Nothing else is ever given to a driver."""
        after = self._admit_step(after)
        if not self.within_step(before, after):
            raise Refusal(f"from {self.describe(before)} to {self.describe(after)} is more than max_step")
        return self.named(after)

    def clear_return(self, before: Array, after: Array, *, is_at_rest: bool) -> dict[str, float]:
        """As `clear_step`, for a step toward the ECU's own values, which lie on no grid of ours.

        At the safe point and on a stopped engine they were found there, whatever the ranges say.
        """
        if not self.within_step(before, after):
            raise Refusal(f"from {self.describe(before)} to {self.describe(after)} is more than max_step")
        if not is_at_rest and not self.allows_own(before, after):
            raise Refusal(f"{self.describe(after)} would break a range or an interlock")
        return self.named(after)

    def allows_own(self, before: Array, after: Array) -> bool:
        """Whether the actuators that move between these stay in range, and the interlocks hold."""
        is_in_range = (self.lower <= after) & (after <= self.upper)
        return bool(is_in_range[after != before].all() and self.permits(after))

    def named(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, x.tolist(), strict=False))

    def vector(self, setpoints: Mapping[str, float]) -> Array:
        return np.array([setpoints.get(name, np.nan) for name in self.names])

    def describe(self, x: Array) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.named(x).items())

    def _snap_near_base(self, x: Array) -> Array:
        """Rounding takes no value out of its range, nor out of the range around the base."""
        bases = self.base.at(x)
        for axis, quantiser in self._stepped_with_base:
            value, base, slack = x[..., axis], bases[..., axis], SLACK * quantiser.spacing
            origin = base if self.base.is_sent_as_offset[axis] else 0.0
            rounded = origin + quantiser.snap(value - origin)
            around = base + self.base.lower[axis], base + self.base.upper[axis]
            is_searched = self.base.lower[axis] < self.base.upper[axis]
            for lowest, highest in [*([around] if is_searched else []), (self.lower[axis], self.upper[axis])]:
                inward = 1.0 * (rounded < lowest - slack) - 1.0 * (rounded > highest + slack)
                inward *= (value >= lowest - slack) & (value <= highest + slack)
                rounded = origin + quantiser.snap(rounded - origin + inward * quantiser.spacing)
            x[..., axis] = np.clip(rounded, self.lower[axis], self.upper[axis])
        return x

    def _columns(self, x: Array) -> dict[str, Array]:
        return {name: x[..., axis] for axis, name in enumerate(self.names)} | self._held

    def _broken_interlock(self, x: Array) -> Interlock | None:
        columns = self._columns(x)
        return next((interlock for interlock in self.interlocks if not interlock.holds(columns)), None)


def _as_sent(actuator: Actuator) -> Actuator:
    """Where the wire carries an offset, that is what gets rounded. It can be as large as the whole range."""
    span = actuator.max - actuator.min
    as_offset = {"min": -span, "max": span, "safe": 0.0}
    return actuator.model_copy(update=as_offset) if actuator.send == "offset" else actuator
