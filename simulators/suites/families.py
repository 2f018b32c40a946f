"""Families of related tasks, on which learning from experience is measured.

The sinusoids and the DTLZ variants are those of Yu's thesis, sections 5.4.1 and 5.4.2. DTLZ1b and DTLZ3b
are from Tan and others, "Multi-problem surrogates", equations 19 and 20.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simulators.suites import dtlz
from simulators.suites.benchmark import Array, Benchmark


@dataclass(frozen=True, eq=False)
class Sinusoids:
    """A sin(w x + b) on [-5, 5]. Each parameter is (tasks, 1)."""

    amplitude: Array
    frequency: Array
    phase: Array

    HALF_WIDTH = 5.0
    NOISE = 0.1

    @classmethod
    def draw(cls, rng: np.random.Generator, tasks: int) -> Self:
        return cls(*(rng.uniform(*ends, (tasks, 1)) for ends in ((0.1, 5.0), (0.999, 1.0), (0.0, np.pi))))

    def __call__(self, x: Array) -> Array:
        """The true values at (tasks, points)."""
        return np.asarray(self.amplitude * np.sin(self.frequency * x + self.phase))

    def read(self, x: Array, rng: np.random.Generator) -> Array:
        values = self(x)
        return values + rng.normal(0, self.NOISE, values.shape)


@dataclass(frozen=True, eq=False)
class DtlzVariants:
    """One of DTLZ1 to 7, with offsets `a` and divisors `b` of the angles, each (tasks, 1, objectives).

    The original has b = 2, and a = 1; for DTLZ7, a = (0, ..., 0, 1).
    """

    number: int
    a: Array
    b: Array

    @classmethod
    def draw(cls, number: int, rng: np.random.Generator, tasks: int, in_range: bool = True) -> Self:
        """With three objectives. Out of range, no variant is close to the original."""
        a, b = ((0.1, 5.0), (0.5, 2.0)) if in_range else ((1.5, 5.0), (0.5, 1.5))
        return cls(number, *(rng.uniform(*ends, (tasks, 1, 3)) for ends in (a, b)))

    def __call__(self, x: Array) -> Array:
        """From (tasks, points, variables) in the unit cube to (tasks, points, objectives)."""
        split = self.a.shape[-1] - 1
        position, distance = x[..., :split], x[..., split:]
        if self.number == 7:
            return dtlz.patches(position + self.a[..., :-1], dtlz.ramp(distance) - 1 + self.a[..., -1:])
        g = {1: dtlz.rastrigin, 3: dtlz.rastrigin, 6: dtlz.cusp}.get(self.number, dtlz.bowl)(distance)
        if self.number == 1:
            return (self.a + g) * dtlz.plane(position) / 2
        if self.number == 4:
            position = position**dtlz.BIAS
        elif self.number in (5, 6):
            position = dtlz.narrowed(position, g)
        # Each objective is read off a sphere with its own angles.
        spheres = dtlz.sphere(position[..., None, :] * 2 / self.b[..., None])
        return (self.a + g) * spheres.diagonal(axis1=-2, axis2=-1)


def dtlz_b(number: int, delta1: float, delta2: float) -> Benchmark:
    """DTLZ1b or DTLZ3b: 8 variables, one ripple for the original's ten, and a front moved by the deltas."""
    objectives = {1: 2, 3: 3}[number]
    original, split = dtlz.dtlz(number, 8, objectives), objectives - 1

    def function(x: Array) -> Array:
        z = x[..., split:] - 0.5
        g = (100 + delta1) * (delta2 + (1 + z**2 - np.cos(2 * np.pi * z)).sum(axis=-1, keepdims=True))
        position = x[..., :split]
        return np.asarray((1 + g) * (dtlz.plane(position) / 2 if number == 1 else dtlz.sphere(position)))

    return replace(
        original, function=function, front=lambda: (1 + (100 + delta1) * delta2) * original.front()
    )
