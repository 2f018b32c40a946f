"""Pictures of how each run's maps differ from the first run's."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.results.ecu_maps import maps_of
from controller.results.ecu_maps.labels import Label, labels_of
from controller.results.maps import CellState, describe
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
    """Each label as `export` would write it, beside the first run's."""
    runs: dict[str, tuple[Outcome, list[Label]]] = {}
    for letter, outcome in zip(comparison.letters, comparison.outcomes, strict=True):
        try:
            if outcome.run.campaign.conditions:
                runs[letter] = outcome, list(labels_of(outcome.summary.labels or maps_of(outcome.run)))
        except InputError as refusal:
            yield Text(f"The maps of {letter} are not drawn: {refusal}.", "caution")
    if (first := comparison.letters[0]) in runs:
        outcome, olds = runs.pop(first)
        for letter, (other, news) in runs.items():
            for old, new in itertools.product(olds, news):
                shared = old.serves.keys() & new.serves.keys()
                if old.actuator == new.actuator and all(old.serves[it] == new.serves[it] for it in shared):
                    yield _label((first, letter), (outcome, other), old, new)


def _label(letters: tuple[str, str], outcomes: tuple[Outcome, Outcome], first: Label, other: Label) -> Block:
    old_axes, axes, serves = _axes(first), _axes(other), {**first.serves, **other.serves}
    title = f"{other.actuator}{f' at {describe(serves)}' * bool(serves)}: {letters[1]} beside {letters[0]}"
    if sorted(old_axes) != sorted(axes):
        return Text(f"{title} is not drawn, since their axes differ.", "caution")
    if not all(agree(outcomes[0].unit(it), outcomes[1].unit(it)) for it in (other.actuator, *axes, *serves)):
        return Text(f"{title} is not drawn, since their units differ.", "caution")
    old = _transposed(first.new, [old_axes.index(it) for it in axes])
    cells = [it.conditions for it in outcomes[1].summary.cells if it.state is CellState.CONFIRMED]
    own = [it for it in cells if it.keys() >= set(axes) and other.serves.items() <= it.items()]
    before, after = (
        letter + " (predicted)" * (it.source == "predicted")
        for letter, it in zip(letters, outcomes, strict=True)
    )
    spots = [[cell[it] for it in axes] for cell in own]
    return Figure(
        title, old_new_difference(old, other.new, cells=spots, axis_names=axes, titles=(before, after))
    )


def _axes(label: Label) -> list[str]:
    """The condition along each of its axes. One that is read at a fixed value is X or Y."""
    return [it if isinstance(it, str) else "XY"[number] for number, it in enumerate(label.inputs)]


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
