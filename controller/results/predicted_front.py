"""From the chooser's calibrations to what is put on record of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.journal.records import Interval
from controller.results.map_front import Member
from controller.results.results import Calibrated
from policies.choosing import fronts
from policies.choosing.chooser import Choice, Chooser
from policies.choosing.outlook import Outlook
from policies.problem import Array, CellChoice

SIGMAS = np.array([-1.96, 0, 1.96])


@dataclass(frozen=True)
class PredictedFront:
    members: Sequence[Member]
    most_even: Sequence[CellChoice]


def predicted_front(chooser: Chooser, front: Sequence[Choice]) -> PredictedFront:
    problem = chooser.problem
    members = [
        [
            None if it.x is None else _predicted(chooser.outlooks[index], it.x)
            for index, it in enumerate(cells)
        ]
        for cells in (choice.in_cells(problem) for choice in front)
    ]
    return PredictedFront(members, fronts.most_even(chooser, front).in_cells(problem))


def _predicted(outlook: Outlook, x: Array) -> Calibrated:
    problem, predicted = outlook.problem, {}
    for name, model in zip(problem.channels, outlook.models, strict=True):
        mean, sd = model.predict(problem.to_unit(x)[None])
        predicted[name] = Interval(
            *model.warp.inverse(mean + SIGMAS * np.hypot(sd, model.reading_sd)).tolist()
        )
    named = zip(problem.actuators, x.tolist(), problem.is_condition, strict=True)
    return Calibrated(
        {name: value for name, value, is_condition in named if not is_condition}, {}, predicted=predicted
    )
