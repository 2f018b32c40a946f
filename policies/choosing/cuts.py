"""Bounds that have no slopes of their own, as planes that are added where a choice has broken them."""

from collections.abc import Iterator

import numpy as np

from policies.choosing.job import Cut
from policies.choosing.layout import Layout
from policies.choosing.nudges import nudges_along, slopes_of
from policies.choosing.outlook import Outlooks
from policies.models.acquisition import sigmas_within
from policies.problem import Array

INSET = 0.005
"""A plane lies so far inside the border that it stands for."""


def toward_reach(
    outlooks: Outlooks, layout: Layout, points: Array, rng: np.random.Generator
) -> Iterator[Cut]:
    """For each cell whose point may not be visited, a plane through the nearest that may."""
    for index, outlook in outlooks.items():
        if not outlook.may_visit(points[[index]])[0]:
            nearest = outlook.toward(points[index], rng)[0][layout.axes]
            if length := np.linalg.norm(way := points[index, layout.axes] - nearest):
                normal = np.outer(np.arange(len(points)) == index, way / length)
                yield Cut(normal, float(normal[index] @ nearest) - INSET)


def between_cells(outlooks: Outlooks, layout: Layout, points: Array) -> Iterator[Cut]:
    """Where the model can tell that the ECU would break a bound halfway between two cells."""
    nudges = nudges_along(layout.axes, points.shape[1])
    for first, second in layout.neighbours.tolist():
        if not {first, second} <= outlooks.keys() or (outlook := outlooks[first]).aims:
            continue
        if (points[first] != points[second])[list(outlook.problem.choices)].any():
            continue
        middle = (points[first] + points[second]) / 2
        for one, other in zip(outlook.problem.bands, outlooks[second].problem.bands, strict=True):
            model = outlook.models[one.channel]
            if one.channel in outlook.problem.formulas:
                continue
            mean, sd = model.predict(middle + nudges)
            lower, upper = model.warp(np.array([one.lower + other.lower, one.upper + other.upper]) / 2)
            margins = sigmas_within(mean, sd[:1], lower, upper)
            slopes = slopes_of(margins)
            if margins[0] < -1 and (steepness := np.linalg.norm(slopes)):
                normal = np.outer(np.isin(range(len(points)), [first, second]), -slopes / steepness / 2)
                yield Cut(normal, float((margins[0] - slopes @ middle[layout.axes]) / steepness))
