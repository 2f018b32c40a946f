"""The rules that every value must keep before it reaches a driver."""

import itertools
from collections.abc import Mapping

import numpy as np

from controller.campaign import Campaign
from controller.campaign.expressions import Interlock
from controller.errors import InputError, Refusal
from controller.guard.quantisation import SLACK, Quantiser
from drivers.bench import Grid
from policies.problem import Array, Mask

MAX_MIXED = 6
"""Of so many of an interlock's actuators, every order of moving is tried."""


class Guard:
    """Ranges, resolutions, step sizes and interlocks. Setpoints are arrays of shape (..., actuators).

    To the guard, a condition that is sent to the bench is one more actuator.
    """

    def __init__(self, campaign: Campaign, wire_grids: Mapping[str, Grid]) -> None:
        actuators = campaign.driven
        self.names = tuple(actuators)
        self.quantisers = [
            Quantiser(campaign.key_of(name), it, wire_grids.get(name)) for name, it in actuators.items()
        ]
        self.interlocks = [Interlock(name, text, self.names) for name, text in campaign.interlocks.items()]
        self.lower = np.array([actuator.min for actuator in actuators.values()])
        self.upper = np.array([actuator.max for actuator in actuators.values()])
        self.max_step = np.array([actuator.max_step or np.inf for actuator in actuators.values()])
        self.stride = np.array([quantiser.stride for quantiser in self.quantisers])
        self._stepped_axes = [
            (axis, quantiser) for axis, quantiser in enumerate(self.quantisers) if quantiser.spacing
        ]
        self.safe = self.snap(np.array([actuator.safe for actuator in actuators.values()]))
        if broken := self._broken_interlock(self.safe):
            raise InputError(
                f"interlocks.{broken.name}: the safe point ({self.describe(self.safe)}) breaks "
                f'"{broken.text}"; change the safe values or the interlock'
            )

    @property
    def limits_steps(self) -> bool:
        """Whether any move takes more than one jump."""
        return bool(np.isfinite(self.max_step).any())

    def snap(self, x: Array) -> Array:
        """Round to the nearest values in range that the actuators and their wires can take."""
        x = x.clip(self.lower, self.upper)
        for axis, quantiser in self._stepped_axes:
            x[..., axis] = quantiser.snap(x[..., axis])
        return x

    def permits(self, x: Array) -> Mask:
        """Whether every interlock holds."""
        permitted = np.ones(x.shape[:-1], dtype=bool)
        for interlock in self.interlocks:
            permitted &= interlock.holds(self._columns(x))
        return permitted

    def permits_halfway(self, before: Array, after: Array) -> bool:
        """Whether the interlocks hold while only some of the actuators have made each of these steps."""
        for interlock in self.interlocks:
            axes = [self.names.index(name) for name in interlock.involved[:MAX_MIXED]]
            moved = np.ones((2 ** len(axes), 1, len(self.names)), dtype=bool)
            moved[:, 0, axes] = list(itertools.product((False, True), repeat=len(axes)))
            if not interlock.holds(self._columns(np.where(moved, after, before))).all():
                return False
        return True

    def within_step(self, before: Array, after: Array) -> bool:
        return bool((np.abs(after - before) <= self.max_step * (1 + SLACK)).all())

    def admit(self, x: Array) -> Array:
        """Round one proposed point, or raise `Refusal`."""
        if x.shape != self.safe.shape:
            raise Refusal(f"{x.size} values for {len(self.names)} actuators")
        for name, value, lower, upper in zip(self.names, x, self.lower, self.upper, strict=True):
            if not lower <= value <= upper:
                raise Refusal(f"{name} = {value:g} is outside {lower:g} to {upper:g}")
        rounded = self.snap(x)
        if broken := self._broken_interlock(rounded):
            raise Refusal(f'it breaks the interlock {broken.name}, "{broken.text}"')
        return rounded

    def clear_step(self, before: Array, after: Array) -> dict[str, float]:
        """The setpoints to send for one step, or `Refusal`. Nothing else is ever given to a driver."""
        after = self.admit(after)
        if not self.within_step(before, after):
            raise Refusal(f"from {self.describe(before)} to {self.describe(after)} is more than max_step")
        return self.named(after)

    def named(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, x.tolist(), strict=False))

    def vector(self, setpoints: Mapping[str, float]) -> Array:
        return np.array([setpoints.get(name, np.nan) for name in self.names])

    def describe(self, x: Array) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.named(x).items())

    def _columns(self, x: Array) -> dict[str, Array]:
        return {name: x[..., axis] for axis, name in enumerate(self.names)}

    def _broken_interlock(self, x: Array) -> Interlock | None:
        columns = self._columns(x)
        return next((interlock for interlock in self.interlocks if not interlock.holds(columns)), None)
