"""`dynotune park` at the terminal."""

import contextlib
import sys
from pathlib import Path

from controller import launch
from controller.journal.records import State
from controller.operator import Operator, route_signals
from controller.results.run import open_run
from drivers.bench import Pace
from dynotune.presenting.console.foreground import ask, tell_differences
from dynotune.presenting.console.layout import table
from dynotune.presenting.console.printing import show
from dynotune.presenting.console.terminal import logging_to_stderr


def park_in_foreground(folder: Path, yes: bool) -> int:
    """Return the process's exit code."""
    run = open_run(folder)
    plan = launch.plan_to_park(run)
    if not plan.has_engine:
        show("This campaign's bench is a model, so there is no engine to park.")
        return 0
    tell_differences(run)
    if plan.has(Pace.WIRE) and not yes:
        unseen, safe = launch.left_at(run, plan), plan.guard.to_wire(plan.guard.safe)
        rows = [
            (
                name,
                f"to {value:g}",
                "from its readback" if name not in plan.unseen else _start(unseen.get(name)),
            )
            for name, value in safe.items()
        ]
        ask(f"{run.campaign.name}: to the safe point\n\n{table(rows)}")
    route_signals(operator := Operator())
    with logging_to_stderr():
        ending = launch.park(plan, folder, operator)
    with contextlib.suppress(OSError):
        if ending.state is State.FINISHED:
            print(f"The engine is at the safe point. Go on with: dynotune resume {folder}", flush=True)
        else:
            print(f"\n{ending.state}: {ending.reason}", file=sys.stderr)
    return ending.exit_code


def _start(last_sent: float | None) -> str:
    if last_sent is None:
        return "in one move: it has no readback"
    return f"in steps from {last_sent:g}, where it was last sent. If it has been moved since, answer no"
