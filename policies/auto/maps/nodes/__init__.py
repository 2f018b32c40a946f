"""All the cells at once: the best nodes of the ECU's labels, under a cycle's totals and every cell's bounds.

The nodes are the unknowns, so a scalar is shared, and a coarse map is chosen as coarse.
"""

from collections.abc import Collection, Mapping

import numpy as np

from policies.auto.maps.cell import CellSearch
from policies.auto.maps.neighbours import Points
from policies.auto.maps.nodes.job import Job
from policies.auto.maps.nodes.lagrangian import minimized
from policies.auto.maps.nodes.layout import Layout
from policies.problem import Array, Problem

PINNINGS = 3
"""So often, a cell whose setting is not promising is held at the nearest that is, and the rest adapt."""
WAY_BACK = np.linspace(0, 1, 21)
"""Cells that share nodes cannot all be held. Then the whole change is cut by the least share that is safe."""


def best_points(problem: Problem, searches: Mapping[int, CellSearch], start: Points) -> dict[int, Array]:
    """By the models alone, however far from what was measured. Empty if each cell can be chosen alone."""
    layout = Layout(problem, start, start.keys())
    if not start or not _are_tied(problem, layout):
        return {}
    points = _solved(Job(problem, searches, layout), layout, layout.nearest_to_start())[1]
    return {index: points[index] for index in start}


def choose_nodes(
    problem: Problem, searches: Mapping[int, CellSearch], start: Points, held: Collection[int]
) -> dict[int, Array]:
    """The points of `start`'s cells. Those that are `held` stay, and so does the base in all other cells."""
    free = [index for index in start if index not in held]
    if not free:
        return dict(start)
    layout = Layout(problem, start, free)
    if not _are_tied(problem, layout):
        return dict(start)
    job = Job(problem, searches, layout)
    nodes, points = _solved(job, layout, layout.nearest_to_start())
    for _ in range(PINNINGS):
        if not (risky := [index for index in free if not searches[index].is_promising(points[index])]):
            break
        for index in risky:
            job.pin(index, searches[index].toward(points[index])[0])
        nodes, points = _solved(job, layout, nodes)
    home = layout.points(layout.exact(layout.unchanged)) if problem.base else layout.start
    watched = [index for index in free if not searches[index].is_reckless(home[index])]
    ways = (points + it * (home - points) for it in WAY_BACK)
    points = next((it for it in ways if not any(searches[at].is_reckless(it[at]) for at in watched)), home)
    if job.is_base_as_good(points):
        points = layout.base
    return {index: points[index] for index in start}


def _are_tied(problem: Problem, layout: Layout) -> bool:
    assert problem.grid is not None
    return bool(problem.grid.totals) or not layout.can_hold_start


def _solved(job: Job, layout: Layout, nodes: Array) -> tuple[Array, Array]:
    nodes = layout.exact(minimized(job.terms, nodes, layout.bounds, layout.slopes_of_nodes))
    return nodes, layout.points(nodes)
