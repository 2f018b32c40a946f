"""The worst case against the tolerance, from a run's journal alone."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from controller.journal.records import VERIFIES, Point
from controller.results import is_feasible
from controller.results.run import Run
from drivers.files.errors import InputError
from drivers.files.spelling import suggestion
from dynotune.desk.fitting import Fit
from policies.robust.curve import SIGMAS, Box, Boxes
from policies.robust.variant import WIDEST

TOLERANCES = tuple(
    percent / 100
    for percent in (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12.5, 15, 20, 25, 30, 40, 50)
)
MAX_WEIGHT = 1000
CENTRE = "centre"
WORTH_VERIFYING = 0.01
"""Verified settings are given up for no less gain than this share of the spread of the readings."""


@dataclass(frozen=True)
class Terms:
    """What a curve is of."""

    objective: str
    weights: Mapping[str, float]
    """Of every actuator, in order."""

    def __str__(self) -> str:
        """As the journal has them."""
        return json.dumps({"objective": self.objective, "weights": dict(self.weights)})


def terms_of(run: Run, objective: str | None = None, weights: Sequence[str] = ()) -> Terms:
    """From `--objective` and each `--weight`. Raises `InputError`."""
    if run.campaign.conditions:
        raise InputError(
            f"{run.folder} is a map, and a worst case is that of one operating point; "
            "run a campaign without [conditions] at the cell in question"
        )
    objectives, factors = run.campaign.objectives, dict.fromkeys(run.campaign.actuators, 1.0)
    if not objectives:
        raise InputError(
            f"{run.folder} has no objective, so no case is the worst; add one with resume --campaign"
        )
    if objective is None and len(objectives) > 1:
        raise InputError(
            f"{run.folder} has several objectives; choose one with --objective: {', '.join(objectives)}"
        )
    if objective is not None and objective not in objectives:
        raise InputError(f'--objective: there is no "{objective}"; {suggestion(objective, objectives)}')
    for text in weights:
        name, _, factor = text.partition("=")
        if name not in factors:
            raise InputError(f'--weight: there is no actuator "{name}"; {suggestion(name, factors)}')
        try:
            factors[name] = float(factor)
        except ValueError:
            factors[name] = np.nan
        if not 0 <= factors[name] <= MAX_WEIGHT:
            raise InputError(f"--weight {text}: give NAME=FACTOR, with a factor from 0 to {MAX_WEIGHT}")
    if not any(factors.values()):
        raise InputError("--weight: every weight is 0, so nothing scatters; leave at least one above 0")
    return Terms(objective or next(iter(objectives)), factors)


@dataclass(frozen=True)
class Row:
    box: Box
    setpoints: Mapping[str, float]
    verified: bool
    """Whether these very setpoints and their worst points were measured, and all were feasible."""

    @property
    def thin(self) -> bool:
        return self.box.vague or not self.box.sure


@dataclass(frozen=True)
class Curve:
    terms: Terms
    boxes: Boxes
    rows: Sequence[Row]
    refused: float | None
    """The least tolerance tried for which no settings were found."""


def curve_of(run: Run, fit: Fit, terms: Terms, also: Sequence[float] = ()) -> Curve:
    """At the usual tolerances, those that were ever verified, and `also`."""
    problem, weights = fit.problem, np.array(list(terms.weights.values()))
    objective = problem.objectives[list(run.campaign.objectives).index(terms.objective)]
    boxes = Boxes(problem, list(fit.models.values()), objective, weights)
    checks = _latest_checks(run, terms)
    least_gain = WORTH_VERIFYING * float(np.nanstd(fit.evidence.y[:, objective.channel]))
    tolerances = sorted({*(it for it in TOLERANCES if it * weights.max() <= WIDEST), *checks, *also})

    def row(best: Box) -> Row:
        """Verified settings stand, unless the model finds others that are clearly better."""
        if (points := checks.get(best.tolerance)) and _passed(run, points):
            x = np.array([points[0].setpoints[name] for name in problem.actuators])
            box = boxes.judge(best.tolerance, problem.to_unit(x))
            clear_gain = max(abs(best.interval[1] - best.worst) / SIGMAS, least_gain)
            if box and box.sure >= best.sure and objective.sign * (box.worst - best.worst) <= clear_gain:
                return Row(box, points[0].setpoints, verified=True)
        x = problem.from_unit(best.centre)
        return Row(best, dict(zip(problem.actuators, x.tolist(), strict=True)), verified=False)

    with threadpool_limits(1), np.errstate(all="ignore"):
        rows = [row(it) for it in boxes.curve(tolerances, fit.evidence.x[fit.evidence.ranking(problem)])]
    return Curve(terms, boxes, rows, tolerances[len(rows)] if len(rows) < len(tolerances) else None)


def _latest_checks(run: Run, terms: Terms) -> dict[float, list[Point]]:
    """By tolerance, the points of its last verification, the centre first."""
    checks: dict[float, list[Point]] = {}
    for point in (it for it in run.points if not it.carried):  # Those verified another campaign.
        if point.is_verification and not point.needs_retry and point.remarks["terms"] == str(terms):
            tolerance = float(point.remarks[VERIFIES])
            earlier = [] if point.remarks["role"] == CENTRE else checks.get(tolerance, [])
            checks[tolerance] = [*earlier, point]
    return checks


def _passed(run: Run, points: Sequence[Point]) -> bool:
    return len(points) == points[0].remarks["of"] and all(is_feasible(run.campaign, it) for it in points)


def describe_refusal(curve: Curve, *, in_percent: bool = False) -> str:
    if curve.refused is None:
        return ""
    kept = "the constraints, limits, interlocks and ranges"
    if not curve.rows:
        return f"No tolerance is allowed: the model finds no settings at all that keep {kept}."
    tolerance = f"{100 * curve.refused:g} %" if in_percent else f"{curve.refused:g}"
    return f"At a tolerance of {tolerance} or more, the model finds no settings that keep {kept}."
