"""The recommended settings and their margins, or else the nearest miss."""

import math
from collections.abc import Iterator, Mapping

from controller import results
from controller.campaign import Actuator, Bounds
from controller.journal.records import Kind
from controller.results import Calibrated
from controller.results.cautions import search_range
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.report.blocks import (
    Block,
    Caution,
    KeyFigure,
    Row,
    Section,
    Setting,
    Settings,
    Table,
    Text,
    Verdict,
)
from dynotune.presenting.report.key_figures import gain, margin_cautions, not_met, tightest_margin
from dynotune.presenting.report.sections.front import number_of_result
from dynotune.presenting.report.wording import UNKNOWN, number, quantity
from dynotune.presenting.views.cautions import IN_DOUBT, describe_range_ends
from dynotune.presenting.views.margins import Margins
from dynotune.presenting.views.plots import axis_label
from dynotune.presenting.views.predictions import NOT_MEASURED, describe_interval, plus_minus

MAX_OBJECTIVES = 3
_VALUES = range(2, 4)


def section(run: Run, summary: Summary) -> Section:
    campaign, best = run.campaign, summary.best
    doubted = summary.in_doubt
    chosen = best or doubted or summary.nearest
    if chosen is None:
        detail = "No point has been measured in full within the limits."
        return Section("Result", [Text(detail)], "None", answer=[Verdict("No result", detail, "caution")])
    blocks: list[Block] = [_objectives(run, chosen)]
    for title, table in (("Constraints", campaign.constraints), ("Limits", campaign.limits)):
        if table:
            blocks.append(_margins(run, chosen, title, table))
    note = (
        "A reading is a mean, ± its standard error where known. A margin is its distance to the nearer bound."
    )
    if chosen.predicted:
        note = "Each value is predicted, and ± should hold 95 % of the readings. So is each margin."
    margins = Margins(run).at(chosen.measured, {}, chosen.predicted)
    return Section(
        "Result",
        [*blocks, Text(note)],
        summary=f"Every {'prediction' if chosen.predicted else 'reading'}, with its margins",
        answer=[
            _verdict(run, summary, chosen) if best or doubted else _nothing_feasible(run, chosen),
            _settings(run, chosen),
        ],
        key_figures=[*(_key_figures(run, best) if best else ()), *tightest_margin(run, margins)],
        cautions=[*margin_cautions(run, margins), *map(Caution, describe_range_ends(run, summary))]
        if best
        else (),
    )


def _key_figures(run: Run, best: Calibrated) -> Iterator[KeyFigure]:
    """The start is the first feasible point. One that misses a constraint, such as the load, is no match."""
    measured = [it for it in results.without_outliers(run.points) if it.is_good]
    searched = (it for it in measured if it.kind is not Kind.CONFIRM)
    start = next((it for it in searched if results.is_feasible(run.campaign, it)), None)
    for name in list(run.campaign.objectives)[:MAX_OBJECTIVES]:
        note = "measured again" if best.confirmed else "one reading"
        if best.predicted:
            note = f"predicted; {describe_interval(best.predicted[name])}"
        elif (error := _error(run, best, name)) > 0:
            note = f"±\N{NO-BREAK SPACE}{number(error, 2)}, {note}"
        yield KeyFigure(name, quantity(run, name, best.measured[name]), note)
        if start and not best.predicted:
            where = (
                "at the safe point"
                if start is measured[0]
                else f"at point {start.index}, the first that was feasible"
            )
            yield gain(run, name, start.measured[name], best.measured[name], where)


def _verdict(run: Run, summary: Summary, best: Calibrated) -> Verdict:
    found = ", ".join(f"{it} {quantity(run, it, best.measured[it])}" for it in run.campaign.objectives)
    if summary.front:
        found = f"point {number_of_result(summary)}, with {found}"
    if summary.best is None:
        return Verdict(
            f"Best so far, but in doubt: {found}", f"{IN_DOUBT} It is not a recommendation.", "caution"
        )
    if best.confirmed and summary.met is False:
        return not_met(summary, f"Confirmed: {found}.")
    if best.confirmed:
        detail = "Measured again after the search, these settings met every constraint and limit."
        return Verdict(f"Recommended calibration, confirmed: {found}", detail, "good")
    if best.predicted:
        return Verdict(
            f"Predicted, not confirmed: {found}",
            f"{NOT_MEASURED} “dynotune resume” confirms them.",
            "caution",
        )
    detail = "These settings were feasible when measured, but no confirmation has shown it again."
    return Verdict(f"Best so far, not confirmed: {found}", detail, "caution")


def _nothing_feasible(run: Run, nearest: Calibrated) -> Verdict:
    detail = "The nearest point is shown below. It is not a recommendation."
    if run.campaign.is_met_by(nearest.measured):
        detail += " Its readings are within the bounds, but had not settled or did not hold at another visit."
    return Verdict("Nothing feasible was found", detail, "bad")


def _settings(run: Run, chosen: Calibrated) -> Settings:
    def row(name: str, it: Actuator, value: float) -> Setting:
        low, high = search_range(it, {})
        places = (min(max((at - low) / (high - low or 1.0), 0), 1) for at in (value, it.safe))
        return Setting(axis_label(run, name), number(value, 6), number(low), number(high), *places)

    actuators, setpoints = run.campaign.actuators, chosen.setpoints
    return Settings(
        "Settings", [row(name, it, setpoints[name]) for name, it in actuators.items() if name in setpoints]
    )


def _objectives(run: Run, chosen: Calibrated) -> Table:
    safe = next(
        (it for it in results.without_outliers(run.points) if it.is_good), None
    )  # It is measured first.
    before = safe.measured if safe else {}
    rows = [
        Row([axis_label(run, name), goal, number(before.get(name)), _reading(run, chosen, name)])
        for name, goal in run.campaign.objectives.items()
    ]
    unlike = " (not feasible)" if safe and not results.is_feasible(run.campaign, safe) else ""
    return Table(
        "Objectives",
        ["Channel", "Goal", f"Safe point{unlike}", _heading(chosen)],
        rows,
        _VALUES,
        summary=True,
    )


def _margins(run: Run, chosen: Calibrated, title: str, table: Mapping[str, Bounds]) -> Table:
    def row(name: str, bounds: Bounds) -> Row:
        cells = [axis_label(run, name), str(bounds), _reading(run, chosen, name)]
        if name not in chosen.measured:
            return Row([*cells, "not measured"], "caution")
        if (margin := bounds.margin(chosen.measured[name])) < 0:
            return Row([*cells, f"missed by {number(-margin, 3)}"], "bad")
        return Row([*cells, number(margin, 3)])

    rows = [row(name, bounds) for name, bounds in table.items()]
    return Table(title, ["Channel", "Bound", _heading(chosen), "Margin"], rows, _VALUES, summary=True)


def _heading(chosen: Calibrated) -> str:
    return "Predicted" if chosen.predicted else "Reading"


def _reading(run: Run, chosen: Calibrated, channel: str) -> str:
    if channel not in chosen.measured:
        return UNKNOWN
    if chosen.predicted:
        return number(chosen.measured[channel]) + plus_minus(chosen, channel)
    error = _error(run, chosen, channel)
    return number(chosen.measured[channel]) + (f" ±\N{NO-BREAK SPACE}{number(error, 2)}" if error > 0 else "")


def _error(run: Run, chosen: Calibrated, channel: str) -> float:
    """The standard error of the reading; NaN if it is not known."""
    later = [
        it for it in results.without_outliers(run.points) if it.index >= (chosen.point or 0) and it.is_result
    ]
    same = [it for it in later if it.setpoints == chosen.setpoints]
    visits = same[: max(run.campaign.measure.confirm, 1) if chosen.confirmed else 1]
    return math.hypot(*(visit.sem.get(channel, math.nan) for visit in visits)) / len(visits)
