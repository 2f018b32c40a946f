"""An ECU's label before and after, and the difference, node by node on its own axes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drivers.files.dcm import Parameter
from dynotune.presenting.charts import Headings, HeatMap, Sample, Spots, Tile
from policies.problem import Array

CHANGED = Sample("Changed node", frame_px=1.6)
_ROUNDING = 1e-9
"""A difference below this share of the largest value comes from interpolating, and is no change."""


def old_new_difference(
    old: Parameter,
    new: Parameter,
    *,
    cells: Sequence[Sequence[float]] = (),
    axis_names: Sequence[str] = (),
    titles: tuple[str, str] = ("old", "new"),
) -> list[HeatMap]:
    """Three pictures of a scalar, a curve or a map. The first two share their shades.

    Each of the measured `cells` has a value for each axis. The difference is at the nodes of `new`, where
    `old` is read as an ECU would. Labels with unlike numbers of axes have none, and give two pictures.
    """
    values = [*old.values, *new.values]
    before, after = (
        replace(_picture(it, title, it.nodes, axis_names), span=(min(values), max(values)))
        for it, title in zip((old, new), titles, strict=True)
    )
    if len(old.axes) != len(new.axes):
        return [before, after]
    change = new.nodes - old.at(*np.meshgrid(*new.breakpoints, indexing="ij"))
    changed = np.ravel(np.abs(change) > _ROUNDING * max(map(abs, values))).tolist()
    difference = _picture(new, f"{titles[1]} − {titles[0]}", change, axis_names)
    marked = [replace(tile, changed=it) for tile, it in zip(after.tiles, changed, strict=True)]
    moved = [tile if it else Tile() for tile, it in zip(difference.tiles, changed, strict=True)]
    spots = _spots(new, cells)
    return [
        before,
        replace(after, tiles=marked, spots=spots, notes=[CHANGED] * any(changed)),
        replace(difference, tiles=moved, spots=spots, signed=True, digits=3),
    ]


def _picture(label: Parameter, title: str, nodes: Array, axis_names: Sequence[str]) -> HeatMap:
    names = [*axis_names, *"XY"[len(axis_names) :]]
    headings = [
        Headings(_with_unit(name, axis.unit), [f"{it:g}".replace("-", "−") for it in points])
        for name, axis, points in zip(names, label.axes, label.breakpoints, strict=False)
    ]
    x, y, *_ = *headings, Headings("", [""]), Headings("", [""])
    tiles = [Tile(it) for it in np.ravel(nodes).tolist()]
    return HeatMap(f"{_with_unit(label.name, label.unit)}: {title}", x, y, tiles)


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _spots(label: Parameter, cells: Sequence[Sequence[float]]) -> Spots | None:
    """A node is in the middle of its tile. Beyond an axis's end the ECU reads the last node."""
    if not label.axes or not len(cells):
        return None
    places = [
        0.5 + np.interp(inputs, points, np.arange(len(points)))
        for inputs, points in zip(np.unique(cells, axis=0).T, label.breakpoints, strict=True)
    ]
    x, y, *_ = *places, np.full(len(places[0]), 0.5)
    return Spots(x, y, "Measured cell")
