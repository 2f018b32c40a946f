"""Which nodes have changed, and what is doubtful about the result, in sentences."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.spatial import ConvexHull

from controller.results import maps
from controller.results.ecu_maps.fitted import EcuMaps, Places
from controller.results.ecu_maps.labels import labels_of
from controller.results.run import Run
from drivers.files.dcm import Parameter
from dynotune.desk.fitting import CannotFit, fit_run
from dynotune.desk.model_errors import Grade, JudgedModels, judge
from dynotune.presenting.views.cells import requirements
from policies.problem import Array, Mask

DOUBT_SIGMAS = 0.5


def describe_changes(found: EcuMaps) -> Iterator[str]:
    """A sentence for each label that has a base."""
    for _, old, new in _pairs(found):
        change = (new.nodes - old.nodes)[new.nodes != old.nodes]
        ends = dict.fromkeys(f"{it:+.3g}" for it in (change.min(), change.max())) if change.size else ()
        extent = f", by {' to '.join(ends)} {old.unit}".rstrip() if ends else ""
        yield f"{old.name}: {change.size} of {old.nodes.size} nodes changed{extent}."


def list_changes(found: EcuMaps) -> Iterator[str]:
    """A line for each node that has changed."""
    for _, old, new in _pairs(found):
        for node in map(tuple, np.argwhere(new.nodes != old.nodes)):
            place = ", ".join(f"{points[at]:g}" for points, at in zip(old.breakpoints, node, strict=True))
            yield f"{old.name}{place and f' at {place}'}: {old.nodes[node]:.6g} -> {new.nodes[node]:.6g}"


def describe_doubts(
    found: EcuMaps, run: Run, models: JudgedModels | None = None
) -> tuple[list[str], list[str]]:
    """What the user has to be warned of, and what was checked and found in order."""
    if not found.campaign.base:
        return [], []
    doubts = [*(f"T{it[1:]}." for it in found.describe_misses()), *_rounding(found)]
    if not found.campaign.conditions:
        return doubts, []
    places = found.grid(halves=True)
    inside = _within_cells(found, places) & _is_changed(found, places) & ~_is_served_cell(found, places)
    places = {name: it[inside] for name, it in places.items()}
    try:
        between = list(_between_cells(found, run, places, models)) if inside.any() else []
    except CannotFit as reason:
        between = [f"The constraints between the cells were not checked: {reason}."]
    checked = [
        f"By the model, no constraint or limit is clearly broken at {inside.sum()} places between the cells. "
        "None of these was measured."
    ]
    notes = checked if inside.any() and not between and requirements(found.campaign) else []
    return doubts + between, [*notes, *_beyond_cells(found)]


def _pairs(found: EcuMaps) -> Iterator[tuple[str, Parameter, Parameter]]:
    return ((it.actuator, it.old, it.new) for it in labels_of(found) if it.old)


def _rounding(found: EcuMaps) -> Iterator[str]:
    for name, old, new in _pairs(found):
        if step := found.campaign.actuators[name].resolution:
            on_steps = [
                np.allclose(it / step, np.round(it / step), rtol=0, atol=1e-3) for it in _moves(old, new)
            ]
            if on_steps == [True, False]:
                yield (
                    f"Some nodes of {old.name} lie between its steps of {step:g}. If the ECU rounds them, a "
                    f"cell may be off by up to {step / 2:g}; cells on the nodes would avoid that."
                )


def _moves(*parameters: Parameter) -> list[np.ndarray]:
    return [np.array(it.values) - parameters[0].values[0] for it in parameters]


def _within_cells(found: EcuMaps, places: Places) -> Mask:
    """In the cells' convex hull. Outside it, the model would only guess."""
    cells, asked = _as_rows(found.cell_places), _as_rows(places)
    scale, dimension = np.ptp(cells, axis=0) + (np.ptp(cells, axis=0) == 0), cells.shape[1]
    # Each cell counts as a tiny box, so that cells in one line have a hull too.
    corners = (cells / scale)[:, None] + 1e-6 * np.array([*itertools.product((-1, 1), repeat=dimension)])
    sides = np.unique(ConvexHull(corners.reshape(-1, dimension)).equations.round(9), axis=0)
    return np.asarray(((asked / scale) @ sides[:, :-1].T + sides[:, -1] <= 0).all(axis=1))


def _as_rows(places: Places) -> Array:
    """A hull needs two dimensions."""
    first, *others = places.values()
    return np.column_stack([first, *(others or [np.zeros(len(first))])])


def _is_changed(found: EcuMaps, places: Places) -> Mask:
    old, new = found.values_at(places, before=True), found.values_at(places)
    return np.asarray(np.any([old[name] != new[name] for name in found.campaign.actuators], axis=0))


def _is_served_cell(found: EcuMaps, places: Places) -> Mask:
    missed = np.any(list(found.misses().values()), axis=0)
    served = set(zip(*(it[~missed] for it in found.cell_places.values()), strict=True))
    return np.array([it in served for it in zip(*places.values(), strict=True)])


def _between_cells(found: EcuMaps, run: Run, places: Places, models: JudgedModels | None) -> Iterator[str]:
    if not (asked := requirements(found.campaign)):
        return
    fit, values = models.fit if models else fit_run(run), found.values_at(places)
    errors = models.errors if models else judge(fit)
    for name in dict.fromkeys(it.channel for it in asked):
        if name not in errors or errors[name].grade is Grade.POOR:
            yield f"{name} is not known between the cells, since its model is too poor to use."
    u = fit.problem.to_unit(np.column_stack([values[name] for name in fit.problem.actuators]))
    conditions: list[Mapping[str, float]] = [{it: places[it][row] for it in places} for row in range(len(u))]
    for it in asked:
        expected = fit.models[it.channel].quantile(u)
        # Where two cells lie on their bound, the model's own error would raise a false alarm.
        ends = (fit.models[it.channel].quantile(u, sigmas) for sigmas in (-DOUBT_SIGMAS, 0, DOUBT_SIGMAS))
        margins = np.array([[*map(it.margin_of, each, conditions)] for each in ends], float).max(axis=0)
        if (margins < 0).any():
            worst = int(margins.argmin())
            yield (
                f"By the model, the {it.kind} on {it.channel}, {it.bounds}, is broken at "
                f"{(margins < 0).sum()} of {len(u)} places between the cells. The worst is "
                f"{expected[worst]:.4g} at {maps.describe(conditions[worst])}: add a cell there."
            )


def _beyond_cells(found: EcuMaps) -> Iterator[str]:
    places = found.grid(halves=False)
    if (outside := _is_changed(found, places) & ~_within_cells(found, places)).any():
        reach = ", ".join(
            f"{name} {it[outside].min():g} to {it[outside].max():g}" for name, it in places.items()
        )
        yield f"The changed nodes reach beyond the cells ({reach}). Nothing was measured or checked there."
