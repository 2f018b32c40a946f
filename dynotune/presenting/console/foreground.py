"""A campaign at the terminal: ask first, show it running, and say how it ended."""

import contextlib
import math
import signal
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from controller.findings import Ending
from controller.journal.records import State
from controller.launch import differences
from controller.operator import Operator, route_signals
from controller.plan import Plan
from controller.results.run import Run, open_run
from controller.results.summary import NOT_MET
from controller.session import Observer
from drivers.bench import Pace
from drivers.files.errors import InputError
from dynotune.presenting.console.campaign_summary import describe_plan
from dynotune.presenting.console.summaries import account_of
from dynotune.presenting.console.terminal import showing

WATCHED_SPEED = 100
"""A simulated campaign would be over before its page is open, so there an hour takes at least 36 s."""


def ask_to_start(plan: Plan, granted: bool) -> None:
    """Raise `InputError` unless the operator agrees to move a real engine."""
    if plan.has(Pace.WIRE) and not granted:
        ask(describe_plan(plan))


def ask(what: str) -> None:
    print(f"{what}\n\nThis will move the engine. Start? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin is None or sys.stdin.readline().strip().lower() not in ("y", "yes"):
        print(file=sys.stderr)
        raise InputError("not started, and nothing was touched; answer y, or pass --yes")


def tell(heading: str, lines: Iterable[str]) -> None:
    """Before anything moves. Without lines, it says nothing."""
    if indented := [f"  {it}" for it in lines]:
        print("\n".join([f"{heading}:", *indented, ""]), file=sys.stderr, flush=True)


def tell_differences(run: Run) -> None:
    tell("Beware", differences(run))


def run_in_foreground(
    launch: Callable[[Plan, Path, Operator, Observer | None], Ending],
    plan: Plan,
    folder: Path,
    *,
    watched: bool = False,
    account: Callable[[Run], tuple[str, bool]] = account_of,
) -> int:
    """Start or resume a campaign, which may be `watched` on a page, and return the process's exit code.

    The `account` is what to print at the end, and whether the job is met.
    """
    if watched and plan.virtual:
        print(f"For the page, the simulation is slowed to {WATCHED_SPEED} times real time.", file=sys.stderr)
    operator = Operator(WATCHED_SPEED if watched else math.inf)
    handled = route_signals(operator)
    try:
        with showing(plan, operator) as observer:
            ending = launch(plan, folder, operator, observer)
    finally:
        for number in handled:  # A late Ctrl-C must not replace the exit code.
            signal.signal(number, signal.SIG_IGN)
    # The terminal may be gone or the disk full, and the exit code still has to get out.
    exit_code = ending.exit_code
    with contextlib.suppress(OSError, InputError):
        text, is_met = account(open_run(folder))
        exit_code = exit_code or NOT_MET * (not is_met)
        print(text, flush=True)
    with contextlib.suppress(OSError):
        if ending.state is not State.FINISHED:
            page = " --dashboard 0" * watched
            print(
                f"\n{ending.state}: {ending.reason}\nGo on with: dynotune resume {folder}{page}",
                file=sys.stderr,
            )
        if watched:
            print(f"Look back with: dynotune serve {folder}", file=sys.stderr)
    _drop_dead_streams()
    return exit_code


def _drop_dead_streams() -> None:
    """Python would otherwise fail to flush them as it ends, and exit with 120."""
    for name in ("stdout", "stderr"):
        try:
            getattr(sys, name).flush()
        except (OSError, AttributeError):
            setattr(sys, name, None)
