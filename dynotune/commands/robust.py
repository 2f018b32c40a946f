from typing import Annotated

import typer

from dynotune.commands.arguments import AsJson, RunFolder, Yes, check_range


def robust(
    folder: RunFolder,
    objective: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which, if there are several.")
    ] = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FACTOR", help="This actuator scatters by so many times the tolerance."),
    ] = None,
    verify: Annotated[
        float | None,
        typer.Option(metavar="TOLERANCE", help="First measure those settings and their worst points."),
    ] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Show the best settings, and their worst case, for each tolerance of the actuators.

    A tolerance is a half-width, as a fraction of each actuator's range.
    """
    if verify is not None:
        check_range("--verify", verify, 0, 0.5)
    from dynotune.presenting.console.robust_command import answer

    raise typer.Exit(answer(folder, objective, weight or [], verify, yes, as_json))
