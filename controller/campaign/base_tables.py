"""A base as a table: with a row for each node, or as a grid."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from controller.campaign.actuators import Condition
from controller.campaign.stopped import ENGINE_SPEEDS
from drivers.files.dcm import Axis, Parameter
from drivers.files.dcm.reading import MAX_BYTES
from drivers.files.errors import InputError
from drivers.files.tables import read_sheets, units
from drivers.files.tables.cells import is_value, is_word
from drivers.files.tables.columns import Size, read_columns, reading
from drivers.files.tables.grids import Grid, grids_in
from drivers.files.tables.headings import heading_of, key
from drivers.files.tables.names import Names
from drivers.files.tables.other_formats import OtherFormat

MAX_SIZE = Size(lines=100_000, bytes=MAX_BYTES)
_BETWEEN_NAMES = re.compile(r"\\|\||/(?![^\[(]*[\])])(?!min)")
"""As in "load \\ speed" or "load/speed", but not in "speed [1/min]"."""


class TableBase:
    """Everything here raises `InputError`."""

    def __init__(self, path: Path, conditions: Mapping[str, Condition], labels: set[str]) -> None:
        """`labels` are all that the campaign seeks in this file."""
        self._path, self._conditions, self._labels = path, conditions, labels

    def parameter(self, label: str, axes: Sequence[str | float] | None) -> Parameter:
        inputs = list(self._conditions) if axes is None else axes
        try:
            return self._from_rows(label, inputs)
        except OtherFormat:
            raise
        except InputError:
            if len(inputs) < 2 or not (grids := self._grids(inputs)):
                raise
        return self._from_grid(self._titled(grids, label), label, inputs[:2], is_ordered=axes is not None)

    def _from_rows(self, column: str, axes: Sequence[str | float]) -> Parameter:
        names = [it for it in axes if isinstance(it, str)]
        if len(names) < len(axes):
            raise InputError(
                "its axes are columns with the names of conditions, so axes cannot hold a number"
            )
        sheet = read_columns(self._path, _BaseNames([*names, column], (), {}), MAX_SIZE)
        sheet.refuse_misfits()
        sheet.refuse_holes(*names, column)
        values: dict[tuple[float, ...], float] = {}
        columns = [sheet.values[it].tolist() for it in (*names, column)]
        for line, *place, value in zip(sheet.rows, *columns, strict=True):
            if values.setdefault(tuple(place), value) != value:
                raise InputError(f"line {line} gives a second {column} for {describe(names, place)}")
        grid = [Axis(sorted(set(sheet.values[it])), sheet.units[it]) for it in names]
        for node in itertools.product(*(it.values for it in grid)):
            if node not in values:
                raise InputError(f"there is no row for {describe(names, node)}; a base needs a whole grid")
        return Parameter(column, grid, [values[it] for it in sorted(values)], sheet.units[column])

    def _grids(self, inputs: Sequence[str | float]) -> list[tuple[str, Grid]]:
        """Each with its sheet's name. A sheet in which the conditions head columns has none."""
        names = Names([it for it in inputs if isinstance(it, str)], (), {})
        with reading(self._path, MAX_SIZE):
            return [
                (sheet.name, grid)
                for sheet in read_sheets(self._path)
                if not any(_heads_columns(cells, names) for _, cells in sheet.rows)
                for grid in grids_in(sheet.rows, sheet.delimiter, sheet.noun)
            ]

    def _titled(self, grids: Sequence[tuple[str, Grid]], label: str) -> Grid:
        if len(grids) == 1 and len(self._labels) == 1:
            return grids[0][1]
        mention = re.compile(rf"(?<!\w){re.escape(label)}(?!\w)", re.IGNORECASE)
        found = [it for _, it in grids if any(map(mention.search, [it.corner, *it.titles]))]
        found = found or [it for sheet, it in grids if mention.search(sheet)]
        if len(found) != 1:
            raise InputError(
                f'it has {len(grids)} grid(s), of which {len(found) or "none"} have the title "{label}"; '
                "write each label above its own grid, or give it to the grid's sheet"
            )
        return found[0]

    def _from_grid(
        self, grid: Grid, label: str, inputs: Sequence[str | float], *, is_ordered: bool
    ) -> Parameter:
        for way, values in (("across", grid.across), ("down", grid.down)):
            if len(set(values)) < len(values):
                raise InputError(f"the grid on line {grid.line} has a breakpoint twice among those {way}")
        nodes = grid.values[np.ix_(grid.down.argsort(), grid.across.argsort())].T
        axes = list(zip((np.sort(grid.across), np.sort(grid.down)), grid.units, strict=True))
        if not self._first_runs_across(grid, inputs, is_ordered=is_ordered):
            axes, nodes = axes[::-1], nodes.T
        return Parameter(
            label,
            [
                Axis(values.tolist(), unit or _unit_beside(grid, str(name)))
                for (values, unit), name in zip(axes, inputs, strict=True)
            ],
            nodes.ravel().tolist(),
            _unit_beside(grid, label),
        )

    def _first_runs_across(self, grid: Grid, inputs: Sequence[str | float], *, is_ordered: bool) -> bool:
        """By the only way that can be right, or else by the grid's words, the campaign, or the better fit."""
        first, second = inputs
        if not isinstance(first, str) or not isinstance(second, str):
            return True
        ways = {
            True: ((first, grid.across), (second, grid.down)),
            False: ((second, grid.across), (first, grid.down)),
        }
        spans = {
            way: [(self._conditions[name].values, axis.tolist()) for name, axis in pairs]
            for way, pairs in ways.items()
        }
        possible = [way for way, pairs in spans.items() if all(itertools.starmap(meets, pairs))]
        if len(possible) < 2:
            return next(iter(possible), True)
        if (down := _named_down(grid, first, second)) is not None:
            return down == second
        if is_ordered:
            return True
        fitting = [
            way
            for way, pairs in spans.items()
            if all(meets([it], axis) for ours, axis in pairs for it in ours)
        ]
        if len(fitting) != 1:
            raise InputError(
                f"in the grid on line {grid.line}, either {first} or {second} may run across; name the one "
                f'that does first, as in axes = ["{first}", "{second}"]'
            )
        return fitting[0]


class _BaseNames(Names):
    def how_to_number(self, name: str) -> str:
        return f"{super().how_to_number(name)}, or lay out a grid with no number in its corner"


def meets(values: Sequence[float], axis: Sequence[float]) -> bool:
    """Whether a condition's rising values reach an axis, or come within a tenth of its span."""
    lowest, highest = min(axis), max(axis)
    room = (highest - lowest) / 10 or math.inf
    return values[0] <= highest + room and values[-1] >= lowest - room


def describe(names: Sequence[str], values: Sequence[float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in zip(names, values, strict=True)) or "the engine"


def _heads_columns(cells: Sequence[str | float], names: Names) -> bool:
    words = [it for it in cells if is_word(it)]
    return (
        len(words) > len(names.sought) > 1
        and names.score(words) == len(names.sought)
        and not any(map(is_value, cells))
    )


def _is_name(text: str, name: str) -> bool:
    speeds = set(map(key, ENGINE_SPEEDS))
    return bool(heading_of(text).loose_keys & (speeds if key(name) in speeds else {key(name)}))


def _named_down(grid: Grid, first: str, second: str) -> str | None:
    """As in a corner "load \\ speed", or with "load" before the rows, or "speed" above the breakpoints."""
    for down, across in ((first, second), (second, first)):
        before, slash, after = grid.corner.partition("\\")
        if slash and _is_name(before, down) and _is_name(after, across):
            return down
        is_above = any(_is_name(it, across) for it in grid.titles)
        if _is_name(grid.beside, down) or (is_above and not slash and _is_name(grid.corner, down)):
            return down
    return None


def _unit_beside(grid: Grid, name: str) -> str:
    words = [part for it in (grid.corner, grid.beside, *grid.titles) for part in _BETWEEN_NAMES.split(it)]
    stated = (heading_of(it).unit_for(name) for it in words if _is_name(it, name))
    return next(filter(units.is_known, stated), "")
