"""The choices in Lu's nested searches, and what they search."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from policies.problem import Array

WIDEST = 0.5
"""The tolerance whose box is the whole unit cube."""


class Strategy(IntEnum):
    """Ways to save evaluations, under their numbers in the thesis. Any of them combine."""

    ABORT = 1
    """Give up a child's lower level once all that it has found is dominated."""
    NEIGHBOURS = 2
    """Take worst points from other members' boxes, in place of searching the survivors again."""
    SKIP = 3
    """After a second search that found nothing worse, leave the next one out."""
    RESUME = 4
    """Search again from the last lower population, and only until it stalls."""
    FEWER_GENERATIONS = 5
    """In a narrow box."""
    SMALLER_POPULATION = 6
    """In a narrow box."""


@dataclass(frozen=True)
class Variant:
    envelope: bool
    """Whether a member is a centre with its whole curve, and not a centre with one tolerance."""
    population: int
    generations: int
    lower_population: int
    lower_generations: int
    strategies: frozenset[Strategy] = frozenset()
    preselect: bool = False


@dataclass(frozen=True, eq=False)
class BoxProblem:
    """A cost on the unit cube. A box reaches `tolerance * weights` either way, and stays inside the cube."""

    cost: Callable[[Array], Array]
    """From (points, d) to (points,), finite."""
    weights: Array

    def room(self, x: Array) -> Array:
        """The widest tolerance around each centre (n, d)."""
        gaps, weighted = np.minimum(x, 1 - x), self.weights > 0
        widest = np.where(weighted, gaps / np.where(weighted, self.weights, 1), np.inf)
        return np.asarray(widest.min(axis=-1).clip(0, WIDEST))
