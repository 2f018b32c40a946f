"""What `dynotune robust` does, from the run folder to the exit code."""

import contextlib
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from controller import launch
from controller.results.run import Run, open_run
from drivers.files.errors import InputError
from dynotune.desk.fitting import CannotFit, Fit, fit_run
from dynotune.desk.robust.curve import Terms, curve_of, describe_refusal, terms_of
from dynotune.desk.robust.verification import verification_of
from dynotune.presenting.console.foreground import ask_to_start, run_in_foreground
from dynotune.presenting.console.layout import table
from dynotune.presenting.console.printing import show
from dynotune.presenting.console.robust_summary import curve_as_json, describe_checks, describe_curve
from policies.models.surrogate import MAX_POINTS


def answer(
    folder: Path,
    objective: str | None,
    weights: Sequence[str],
    verify: float | None,
    yes: bool,
    as_json: bool,
) -> int:
    """Raises `InputError`."""
    run = open_run(folder)
    terms = terms_of(run, objective, weights)
    if verify is not None:
        if code := _verify(run, terms, verify, yes):
            return code
        before, run = len(run.points), open_run(folder)
        print(f"\n{describe_checks(run, run.points[before:])}\n", file=sys.stderr)
    curve = curve_of(run, _fit(run), terms)
    if as_json and curve.refused is not None:
        print(describe_refusal(curve), file=sys.stderr)
    show(curve_as_json(curve) if as_json else describe_curve(run, curve))
    return 0


def _verify(run: Run, terms: Terms, tolerance: float, yes: bool) -> int:
    plan, fit = launch.plan_to_verify(run), _fit(run)
    verification = verification_of(
        curve_of(run, fit, terms, [tolerance]), fit, tolerance, plan.policy.problem
    )
    rows = [(str(it.remarks["role"]), plan.guard.describe(it.x)) for it in verification.points]
    rows += [(role, "left out: it may break a limit or an interlock") for role in verification.left_out]
    print(
        f"To verify a tolerance of {tolerance:g}, only these are measured:\n{table(rows)}\n", file=sys.stderr
    )
    ask_to_start(plan, yes)
    with contextlib.redirect_stdout(sys.stderr):  # The result is the curve, not the run's status.
        return run_in_foreground(partial(launch.verify, verification.points), plan, run.folder)


def _fit(run: Run) -> Fit:
    try:
        return fit_run(run, most=MAX_POINTS)
    except CannotFit as reason:
        raise InputError(f"{run.folder}: {reason}; measure or import more points") from reason
