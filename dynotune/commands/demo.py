import contextlib
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dynotune.presenting.console.printing import show
from simulators.far_end import WIRES

if TYPE_CHECKING:
    Wire = str
else:
    Wire = Literal[WIRES]


def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Instead of a new folder in runs/.")] = None,
    via: Annotated[Wire | None, typer.Option(help="Over this wire, in real time: a minute.")] = None,
    experience: Annotated[
        bool, typer.Option("--experience", help="Learn from sibling engines, and plot what that saves.")
    ] = False,
) -> None:
    """Run a whole campaign on the simulated engine, ending in a report."""
    from controller import launch
    from controller.plan import load_plan
    from dynotune import templates
    from dynotune.demos.cell import demo_over
    from dynotune.demos.experience import demo_experience
    from dynotune.presenting.console.foreground import run_in_foreground
    from dynotune.presenting.report import write_report

    folder = out or _unused_folder()
    if experience:
        if via:
            raise typer.BadParameter("--experience runs in process; leave out --via")
        raise typer.Exit(demo_experience(folder))
    with contextlib.ExitStack() as stack:
        plan = (
            stack.enter_context(demo_over(via, folder))
            if via
            else load_plan(templates.FOLDER / "engine.toml")
        )
        exit_code = run_in_foreground(launch.start, plan, folder)
    if exit_code == 0:
        show(f"\nReport: {write_report(folder)}")
    raise typer.Exit(exit_code)


def _unused_folder() -> Path:
    folders = (Path("runs", f"demo-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
