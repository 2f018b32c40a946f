"""All the cells at once: the best nodes of the ECU's labels, under a cycle's totals and every cell's bounds.

The nodes are the unknowns, so a scalar is shared, and a coarse map is chosen as coarse.
"""

from collections.abc import Collection, Mapping

from policies.auto.maps.cell import CellSearch
from policies.auto.maps.neighbours import Points
from policies.auto.maps.nodes.job import Job
from policies.auto.maps.nodes.lagrangian import minimized
from policies.auto.maps.nodes.layout import Layout
from policies.problem import Array, Problem

RETREATS = 4
"""So often, a cell whose setting is too far from what was measured gets half of its room."""


def choose_nodes(
    problem: Problem, searches: Mapping[int, CellSearch], start: Points, held: Collection[int]
) -> dict[int, Array]:
    """The points of `start`'s cells. Those that are `held` stay, and so does the base in all other cells."""
    assert problem.grid is not None
    free = [index for index in start if index not in held]
    if not free:
        return dict(start)
    layout = Layout(problem, start, free)
    if not problem.grid.totals and layout.can_hold_start:
        return dict(start)
    job, nodes = Job(problem, searches, layout), layout.nearest_to_start()
    for _ in range(RETREATS):
        nodes = layout.exact(minimized(job.terms, nodes, layout.bounds, layout.slopes_of_nodes))
        points = layout.points(nodes)
        if not (risky := [index for index in free if not searches[index].is_promising(points[index])]):
            break
        job.rein_in(risky, points)
    if job.is_base_as_good(points):
        points = layout.base
    return {index: points[index] for index in start}
