"""The points of the logged campaigns, in one table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from policies.models.evidence import Evidence
from policies.problem import Array, Mask, Problem

MAX_ROWS = 600
"""Of one campaign. A longer one is thinned to its best points, its latest, and an even spread."""


class Mismatch(Exception):
    """Two things that should describe the same kind of engine do not."""


@dataclass(frozen=True, eq=False)
class Source:
    """One logged campaign."""

    name: str
    problem: Problem
    evidence: Evidence


@dataclass(frozen=True, eq=False)
class Corpus:
    """Rows are in the order of their campaigns, and within one in the order of measuring."""

    actuators: tuple[str, ...]
    lower: Array
    upper: Array
    """The widest ranges of all the campaigns."""
    channels: tuple[str, ...]
    x: Array
    """(rows, actuators), in the unit cube of those ranges."""
    y: Array
    """(rows, channels), NaN where unknown."""
    task: np.ndarray
    """Which of the `sources` each row is from."""
    rough: Mask
    """Which rows are no clean measurement: unsettled, or a forecast made at a limit."""
    sources: tuple[str, ...]
    units: Mapping[str, str] = field(default_factory=dict)
    holds_maps: bool = False
    """Only learning needs to know, so the experience file does not keep it."""

    @classmethod
    def of(cls, sources: Sequence[Source]) -> Self:
        """Join campaigns whose ranges and channels may differ. Raises `Mismatch`."""
        actuators = sources[0].problem.actuators
        channels = tuple({name: None for source in sources for name in source.problem.channels})
        units: dict[str, str] = {}
        bounds, x, y, rough = [], [], [], []
        for source in sources:
            problem, evidence = source.problem, source.evidence.thinned(source.problem, MAX_ROWS)
            _check_alike(actuators, units, problem, f"{source.name} has", "the runs before it have")
            units |= {
                name: unit for name, unit in problem.units.items() if unit and name in actuators + channels
            }
            order = [problem.actuators.index(name) for name in actuators]
            bounds += [problem.lower[order], problem.upper[order]]
            x.append(problem.unrounded(evidence.x)[:, order])
            y.append(np.full((len(evidence.y), len(channels)), np.nan))
            y[-1][:, [channels.index(name) for name in problem.channels]] = evidence.y
            rough.append(evidence.rough)
        lower, upper = np.min(bounds, axis=0), np.max(bounds, axis=0)
        return cls(
            actuators=actuators,
            lower=lower,
            upper=upper,
            channels=channels,
            x=(np.vstack(x) - lower) / (upper - lower),
            y=np.vstack(y),
            task=np.repeat(np.arange(len(sources)), [len(rows) for rows in x]),
            rough=np.concatenate(rough),
            sources=tuple(source.name for source in sources),
            units=units,
            holds_maps=any(source.problem.grid for source in sources),
        )

    def tasks(self, channel: int) -> list[np.ndarray]:
        """For each campaign that measured the channel, the rows in which it did."""
        rows = np.flatnonzero(np.isfinite(self.y[:, channel]))
        return np.split(rows, np.flatnonzero(np.diff(self.task[rows])) + 1) if rows.size else []

    def evidence(self, alignment: "Alignment") -> Evidence:
        """All the rows, as if a new campaign had measured them."""
        unknown, nowhere = np.full(len(self.y), np.nan), np.empty((0, len(self.actuators)))
        y = np.column_stack(
            [unknown if channel is None else self.y[:, channel] for channel in alignment.channels]
        )
        return Evidence(
            alignment.from_corpus(self.x), y, np.zeros_like(y), self.rough, ~self.rough, nowhere, nowhere
        )

    def aligned_with(self, problem: Problem) -> "Alignment":
        """How a new campaign's actuators and channels answer to these. Raises `Mismatch`."""
        _check_alike(self.actuators, self.units, problem, "the campaign has", "the experience has")
        if not set(problem.channels) & set(self.channels):
            raise Mismatch(f"it knows none of the campaign's channels, only {', '.join(self.channels)}")
        order = np.array([problem.actuators.index(name) for name in self.actuators])
        extent = self.upper - self.lower
        return Alignment(
            order=order,
            scale=(problem.upper - problem.lower)[order] / extent,
            shift=(problem.lower[order] - self.lower) / extent,
            channels=tuple(
                self.channels.index(it) if it in self.channels else None for it in problem.channels
            ),
            based=problem if problem.base or problem.choices or problem.knees else None,
        )


@dataclass(frozen=True, eq=False)
class Alignment:
    """Maps between a problem's unit cube and a corpus's."""

    order: np.ndarray
    scale: Array
    shift: Array
    channels: tuple[int | None, ...]
    """For each of the problem's channels, the corpus's, if it has it."""
    based: Problem | None = None
    """The problem, if its cube is not linear in the setpoints, as a corpus's is."""

    def to_corpus(self, u: Array) -> Array:
        if it := self.based:
            u = (it.unrounded(u) - it.lower) / (it.upper - it.lower)
        return u[:, self.order] * self.scale + self.shift

    def from_corpus(self, x: Array) -> Array:
        u = ((x - self.shift) / self.scale)[:, np.argsort(self.order)]
        return it.to_unit(it.lower + u * (it.upper - it.lower)) if (it := self.based) else u


def _check_alike(
    actuators: Sequence[str], units: Mapping[str, str], problem: Problem, new: str, old: str
) -> None:
    if set(actuators) != set(problem.actuators):
        raise Mismatch(
            f"{new} the actuators {', '.join(problem.actuators)}, but {old} {', '.join(actuators)}"
        )
    for name in (*problem.actuators, *problem.channels):
        ours, theirs = problem.units.get(name), units.get(name)
        if ours and theirs and "".join(ours.split()).casefold() != "".join(theirs.split()).casefold():
            raise Mismatch(f"{new} {name} in {ours}, but {old} it in {theirs}")
