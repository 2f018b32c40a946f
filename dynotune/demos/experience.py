"""Shows what experience is worth: logs some sibling engines, learns, and calibrates a new one both ways."""

import sys
from collections.abc import Mapping
from pathlib import Path

from controller import launch
from controller.findings import Ending
from controller.journal.records import State
from controller.plan import make_plan
from controller.results import is_feasible
from controller.results.run import Run, open_run
from dynotune import templates
from dynotune.presenting.charts import Axis, Chart, Colour, Dots, Line, Mark
from dynotune.presenting.console.learning import learn_from, require_extra
from dynotune.presenting.console.printing import show
from dynotune.presenting.report import write_report
from dynotune.presenting.views.plots import axis_label
from dynotune.saving import save

SIBLINGS, NEW_ENGINE, BUDGET = range(1, 6), 6, 40
OBJECTIVE, NEAR = "bsfc", 0.01
EXPERIENCE = "family.experience"


class _EndedEarly(Exception):
    def __init__(self, ending: Ending) -> None:
        self.ending = ending


def demo_experience(folder: Path) -> int:
    """Returns the exit code."""
    require_extra()
    try:
        logs = [_calibrate(folder, f"engine-{variant}", variant).folder for variant in SIBLINGS]
        show(learn_from(logs, folder / EXPERIENCE))
        runs = {
            "Without experience": _calibrate(folder, "without", NEW_ENGINE),
            "With experience": _calibrate(folder, "with", NEW_ENGINE, f'experience = "{EXPERIENCE}"'),
        }
    except _EndedEarly as early:
        print(f"{early.ending.state}: {early.ending.reason}", file=sys.stderr)
        return early.ending.exit_code
    found = {label: _readings(run, only_feasible=True) for label, run in runs.items()}
    near = (1 + NEAR) * min(value for readings in found.values() for value in readings.values())
    show(f"\nPoints to a feasible reading within {NEAR:.0%} of the best that either found:")
    for label, readings in found.items():
        show(f"  {label}: {next((count for count, value in readings.items() if value <= near), 'never')}")
    save(folder / "experience.svg", _picture(runs).svg().encode())
    show(f"\nPicture: {folder / 'experience.svg'}\nReport: {write_report(folder / 'with')}")
    return 0


def _calibrate(folder: Path, name: str, variant: int, policy_keys: str = "") -> Run:
    print(f"Calibrating {folder / name}", file=sys.stderr, flush=True)
    text = templates.read("engine").replace("variant = 0", f"variant = {variant}")
    plan = make_plan(text.replace("[policy]", f"[policy]\n{policy_keys}"), folder.resolve())
    ending = launch.start(plan.with_budget(BUDGET), folder / name)
    if ending.state is not State.FINISHED:
        raise _EndedEarly(ending)
    return open_run(folder / name)


def _readings(run: Run, *, only_feasible: bool = False) -> dict[int, float]:
    """The objective, by the number of points that had been measured."""
    searched = enumerate((point for point in run.points if point.costs_budget), 1)
    return {
        count: point.measured[OBJECTIVE]
        for count, point in searched
        if (is_feasible(run.campaign, point) if only_feasible else point.is_good)
    }


def _picture(runs: Mapping[str, Run]) -> Chart:
    marks: list[Mark] = []
    values: list[float] = []
    for (label, run), colour in zip(runs.items(), (Colour.AMBER, Colour.BLUE), strict=True):
        readings, feasible = _readings(run), _readings(run, only_feasible=True)
        values += readings.values()
        marks.append(Line(list(readings), list(readings.values()), label, colour))
        marks.append(Dots(list(feasible), list(feasible.values()), f"{label}, feasible", colour))
    x, y = Axis("Bench points", 0, BUDGET + 1, whole=True), Axis.around(axis_label(run, OBJECTIVE), values)
    return Chart("A new engine, calibrated with and without experience", x, y, marks, 640, 280)
