"""Models of a run's channels, from its journal alone."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from controller.results.run import Run
from controller.results.sources import observations_of, problem_in
from drivers.files.errors import InputError
from policies.choosing.predicting import least_points
from policies.models.committee import Committee
from policies.models.evidence import Evidence
from policies.models.surrogate import MAX_POINTS as SEARCH_POINTS
from policies.models.surrogate import ChannelModel, affordable, fit_channel
from policies.problem import Observation, Problem

MAX_POINTS = 700
"""No engine waits for these models, so they may rest on more points than those of a search."""
FEW_LOGGED, MAX_LOGGED = 8, 40
_BLAS = ThreadpoolController()  # Finding the libraries takes longer than many a fit.


class CannotFit(Exception):
    """The run's points support no model. The message says why."""


@dataclass(frozen=True)
class Fit:
    """Models of channels, over the problem's unit cube."""

    problem: Problem
    evidence: Evidence
    models: Mapping[str, ChannelModel]
    points: Sequence[int | None]
    """The index of the point behind each row of the evidence."""
    memories: Mapping[str, Any]
    """For each model, what makes it quick to fit again."""
    most: int
    """The points that a model may rest on."""

    def refitted(self, channel: str, rows: np.ndarray, *, afresh: bool) -> ChannelModel:
        """The channel's model on some rows alone. Fitted `afresh`, it keeps nothing of the others."""
        memory, column = None if afresh else self.memories[channel], self.problem.channels.index(channel)
        with _fitting():
            model, whole = (
                _fit(self.problem, self.evidence.rows(rows), column, memory, self.most)[0],
                self.models[channel],
            )
            return Committee.around(model, whole) if isinstance(whole, Committee) else model


def fit_run(run: Run, most: int = MAX_POINTS) -> Fit:
    """Of the campaign's channels, on at `most` so many points. Raises `CannotFit`."""
    problem = _problem(run)
    return fit_observations(problem, observations_of(run, problem), most)


def fit_logged(run: Run) -> Fit:
    """Of the bench's other channels, if they vary and were read often enough. Raises `CannotFit`."""
    problem = _problem(run)
    logged = [
        it for it in run.channels if it not in problem.channels and _varies(run, it, least_points(problem))
    ]
    problem = replace(problem, channels=(*problem.channels, *logged[:MAX_LOGGED]))
    with _fitting():
        observations = observations_of(run, problem)
    return _fitted(
        problem, observations, logged[:MAX_LOGGED], MAX_POINTS if len(logged) <= FEW_LOGGED else SEARCH_POINTS
    )


def fit_observations(problem: Problem, observations: Sequence[Observation], most: int = MAX_POINTS) -> Fit:
    """Of all the problem's channels. Raises `CannotFit`."""
    evidence, needed = Evidence.of(problem, observations), least_points(problem)
    if len(np.unique(evidence.x[evidence.sound], axis=0)) < needed:
        raise CannotFit(f"a model needs clean measurements at {needed} different settings or more")
    fit = _fitted(problem, observations, problem.channels, most)
    with _fitting():
        return replace(fit, models={name: Committee.around(it) for name, it in fit.models.items()})


def _problem(run: Run) -> Problem:
    """A plan may name no channel. Then the first few that vary stand for the campaign's."""
    try:
        problem = problem_in(run)
    except InputError as error:
        raise CannotFit(str(error)) from error
    varying = (it for it in run.channels if _varies(run, it, least_points(problem)))
    return (
        problem
        if problem.channels
        else replace(problem, channels=tuple(itertools.islice(varying, FEW_LOGGED)))
    )


def _varies(run: Run, channel: str, needed: int) -> bool:
    readings = [it.measured[channel] for it in run.points if it.is_result and channel in it.measured]
    return len(readings) >= needed and min(readings) < max(readings)


def _fitted(problem: Problem, observations: Sequence[Observation], channels: Sequence[str], most: int) -> Fit:
    evidence = Evidence.of(problem, observations)
    columns = {name: problem.channels.index(name) for name in channels}
    with _fitting():
        fits = {
            name: _fit(problem, evidence, column, None, most)
            for name, column in columns.items()
            if np.isfinite(evidence.y[:, column]).any()
        }
    points = [it.point for it in observations if np.isfinite(it.y).any()]
    models, memories = ({name: it[part] for name, it in fits.items()} for part in (0, 1))
    return Fit(problem, evidence, models, points, memories, most)


def _fit(
    problem: Problem, evidence: Evidence, column: int, memory: Any, most: int
) -> tuple[ChannelModel, Any]:
    """The model's shape is sought on as many points as a search would use. Then it is given the rest."""
    evidence = evidence.rows(np.flatnonzero(np.isfinite(evidence.y[:, column])))
    few = affordable(problem, evidence)
    many = evidence.thinned(problem, max(most, len(few.x)))
    for rows in [few, many] if memory is None and len(many.x) > len(few.x) else [many]:
        model, choice = fit_channel(rows, column, memory)
        memory = choice, model.process.theta
    return model, memory


@contextlib.contextmanager
def _fitting() -> Iterator[None]:
    try:
        with _BLAS.limit(limits=1), np.errstate(all="ignore"):
            yield
    except (ArithmeticError, ValueError) as error:
        raise CannotFit(f"no model could be fitted to the readings ({error})") from error
