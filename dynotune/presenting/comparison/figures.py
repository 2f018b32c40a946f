"""Pictures of how each run's maps differ from the first run's."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.results.ecu_maps import EcuMaps, maps_of
from controller.results.maps import CellState
from drivers.files.dcm import Parameter
from drivers.files.errors import InputError
from drivers.files.units import agree
from dynotune.desk.comparing.differences import Comparison, Difference
from dynotune.desk.comparing.outcome import Outcome
from dynotune.presenting.charts import Headings, HeatMap, Tile
from dynotune.presenting.comparison.tables import named_channels, with_unit
from dynotune.presenting.report.blocks import Block, Figure, Text
from dynotune.presenting.views.labels import old_new_difference
from dynotune.presenting.views.map_plots import MAX_TILES

MAX_AXES = 2
"""More do not fit a picture. The tables still have each cell."""


def label_blocks(comparison: Comparison) -> Iterator[Block]:
    """Each curve and map as `export` would write it, beside the first run's."""
    labels: dict[str, tuple[Outcome, EcuMaps]] = {}
    for letter, outcome in zip(comparison.letters, comparison.outcomes, strict=True):
        if not 0 < len(outcome.run.campaign.conditions) <= MAX_AXES:
            continue
        try:
            labels[letter] = outcome, maps_of(outcome.run)
        except InputError as refusal:
            yield Text(f"The maps of {letter} are not drawn: {refusal}.", "caution")
    if first := labels.pop(comparison.letters[0], None):
        for letter, other in labels.items():
            for name in first[1].parameters:
                if name in other[1].parameters:
                    yield _label(name, (comparison.letters[0], letter), first, other)


def _label(
    name: str, letters: tuple[str, str], first: tuple[Outcome, EcuMaps], other: tuple[Outcome, EcuMaps]
) -> Block:
    (old, old_axes), (new, axes) = ((it.parameters[name], _axes(it, name)) for _, it in (first, other))
    title = f"{name}: {letters[1]} beside {letters[0]}"
    if sorted(old_axes) != sorted(axes):
        return Text(f"{title} is not drawn, since their axes differ.", "caution")
    if not all(agree(first[0].unit(it), other[0].unit(it)) for it in (name, *axes)):
        return Text(f"{title} is not drawn, since their units differ.", "caution")
    old = _transposed(old, [old_axes.index(it) for it in axes]) if old_axes != axes else old
    cells = [it.conditions for it in other[0].summary.cells if it.state is CellState.CONFIRMED]
    spots = [[cell[it] for it in axes] for cell in cells if cell.keys() >= set(axes)]
    titles = [
        letter + " (predicted)" * (it.source == "predicted")
        for letter, (it, _) in zip(letters, (first, other), strict=True)
    ]
    return Figure(
        title, old_new_difference(old, new, cells=spots, axis_names=axes, titles=(titles[0], titles[1]))
    )


def _axes(labels: EcuMaps, name: str) -> list[str]:
    """The condition along each axis of the label. One that is read at a fixed value is X or Y."""
    actuator = labels.campaign.actuators[name]
    if not actuator.parameter:
        return list(labels.campaign.conditions)
    return [it if isinstance(it, str) else "XY"[number] for number, it in enumerate(actuator.axes or ())]


def _transposed(label: Parameter, order: Sequence[int]) -> Parameter:
    values = np.reshape(label.values, label.shape).transpose(order).ravel().tolist()
    return replace(label, axes=[label.axes[it] for it in order], values=values)


def channel_figures(comparison: Comparison) -> Iterator[Figure]:
    """For each run, the difference in each named channel over the first run's cells."""
    names = list(comparison.outcomes[0].run.campaign.conditions)
    if not 0 < len(names) <= MAX_AXES:
        return
    cells = {tuple(it.conditions[name] for name in names): it for it in comparison.cells if it.states[0]}
    axes = {
        with_unit(comparison, name): sorted(set(it))
        for name, it in zip(names, zip(*cells, strict=True), strict=True)
    }
    if len(places := list(itertools.product(*axes.values()))) > MAX_TILES:
        return
    for number, letter in enumerate(comparison.letters[1:], 1):
        charts = []
        for name in named_channels(comparison):
            found = {
                at: it.channels[name].differences[number] for at, it in cells.items() if name in it.channels
            }
            if any(found.values()):
                charts.append(_heat_map(with_unit(comparison, name), axes, [found.get(it) for it in places]))
        if charts:
            yield Figure(f"Channels: {letter} − {comparison.letters[0]}", charts)


def _heat_map(
    title: str, axes: Mapping[str, Sequence[float]], differences: Sequence[Difference | None]
) -> HeatMap:
    x, y, *_ = (
        *(Headings(name, [f"{it:g}" for it in values]) for name, values in axes.items()),
        Headings("", [""]),
    )
    tiles = [
        Tile(it.value, tentative=it.state is not CellState.CONFIRMED) if it else Tile(hatched=True)
        for it in differences
    ]
    return HeatMap(title, x, y, tiles, hatched_label="Not compared", signed=True, digits=3)
