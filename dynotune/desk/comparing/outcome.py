"""One run's summary, in a form that is the same for a point, a map and a cycle."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from controller.results import results
from controller.results.calibrations import MeasuredFile
from controller.results.cycle import CycleResult
from controller.results.maps import CellState, MapCell
from controller.results.results import Calibrated, Place
from controller.results.run import Run, open_run
from controller.results.summary import Summary, summary_of
from controller.results.totals import Estimate, Readings, expected, readings_of
from drivers.files.errors import InputError


@contextlib.contextmanager
def blaming(folder: Path) -> Iterator[None]:
    """Turn any failure into an `InputError` that names the run, which is one among several."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(folder) in str(error) else f"{folder}: {error}") from error
    except Exception as error:  # A journal that is sound as a database may still hold anything.
        raise InputError(f"{folder} cannot be read: {type(error).__name__}: {error}") from error


class Cycle(NamedTuple):
    result: CycleResult
    weights: Mapping[Place, float]
    """Of the cells that count."""

    @property
    def totals(self) -> Readings:
        """A total `per` something is another quantity than the channel's mean, and has another name."""
        return {self.result.cycle.name_of(name): it for name, it in self.result.totals.items()}

    @property
    def factors(self) -> Mapping[str, float]:
        """What each capped mean is multiplied by, under its total's name."""
        cycle = self.result.cycle
        return {cycle.name_of(name): cycle.factor(name) for name in cycle.caps}


@dataclass(frozen=True)
class Outcome:
    run: Run
    summary: Summary

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Raises `InputError`, whatever is wrong with the folder."""
        with blaming(folder):
            run = open_run(folder)
            return cls(run, summary_of(run))

    @property
    def source(self) -> str:
        """Where its numbers come from."""
        return "imported" if self.run.imported_from else "predicted" if self.run.is_unmeasured else "bench"

    @cached_property
    def units(self) -> dict[str, str]:
        """Where neither the campaign nor the bench states an actuator's, that of its base."""
        bases = {name: it.parameter.unit for name, it in self.run.campaign.actuators.items() if it.parameter}
        cycles = self.run.campaign.cycles.values()
        totals = {it.name_of(name): cap.unit for it in cycles for name, cap in it.caps.items() if cap.per}
        return {
            name: unit for name, unit in (*bases.items(), *self.run.units.items(), *totals.items()) if unit
        }

    def unit(self, name: str) -> str:
        return self.units.get(name, "")

    @cached_property
    def cells(self) -> dict[Place, MapCell]:
        """By their conditions. One operating point is a cell that has none."""
        cells = (
            self._result.cells
            or [MapCell(it, CellState.OPEN) for it in self.run.campaign.cells]
            or [self._point()]
        )
        return {results.place(it.conditions): it for it in cells}

    @cached_property
    def cycles(self) -> dict[str, Cycle]:
        """By name."""
        return {
            name or "cycle": Cycle(
                it, {cell: w for cell, w in zip(self.cells, it.cycle.weights, strict=True) if w}
            )
            for name, it in self._result.cycles.items()
        }

    @property
    def _result(self) -> Summary | MeasuredFile:
        """Of a plan without a search, its last calibration."""
        summary = self.summary
        return summary.files[-1] if summary.files and not (summary.cells or summary.best) else summary

    def _point(self) -> MapCell:
        if (best := self.summary.best) is None:
            return MapCell({}, CellState.OPEN if self.summary.met is None else CellState.UNREACHED)
        if best.predicted:
            return MapCell({}, CellState.PREDICTED, best, readings=expected(best.predicted))
        state = CellState.CONFIRMED if best.confirmed else CellState.PROVISIONAL
        return MapCell({}, state, best, readings=self._readings(best))

    def _readings(self, best: Calibrated) -> Readings:
        """The summary's values, with the errors of the visits that gave them."""
        points = self.run.points
        tries = [visits for stretch in results.endings(points) for visits in results.confirmations(stretch)]
        candidates = (tries if best.confirmed else []) + [[it] for it in results.without_outliers(points)]
        found = readings_of(next((it for it in candidates if it[0].index == best.point), []))
        return {
            name: Estimate(it, found[name].sem if name in found else None)
            for name, it in best.measured.items()
        }
