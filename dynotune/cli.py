"""The command line."""

import io
import sys
from typing import Annotated

import typer

from drivers.files.errors import InputError
from dynotune.commands import (
    check,
    compare,
    confirm,
    demo,
    export,
    import_,
    init,
    learn,
    list_,
    optimize,
    park,
    pause,
    policies,
    probe,
    pull,
    replay,
    report,
    resume,
    robust,
    run,
    serve,
    simulate,
    status,
    stop,
    study,
    suggest,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,  # Importing rich would double the time that --help takes.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    init.init,
    check.check,
    probe.probe,
    pull.pull,
    simulate.simulate,
    run.run,
    resume.resume,
    confirm.confirm,
    pause.pause,
    stop.stop,
    park.park,
    suggest.suggest,
    serve.serve,
    status.status,
    export.export,
    report.report,
    list_.list_,
    compare.compare,
    study.study,
    policies.policies,
    import_.import_,
    optimize.optimize,
    learn.learn,
    replay.replay,
    robust.robust,
):
    summary = (command.__doc__ or "").partition("\n")[0]  # Given by name, it is wrapped and not cut off.
    app.command(command.__name__.rstrip("_"), short_help=summary)(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dynotune {version('dynotune')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate an engine on a test bench, safely and in few points.

    Exit codes: 0 done; 2 bad input, nothing touched; 3 stopped by a fault or a limit, at the safe point;
    4 safe point not confirmed; 5 the job is not met; 130 or 143 interrupted, at the safe point.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # What is redirected to a file is the same everywhere.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    try:
        app(prog_name="dynotune")
    except InputError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2)
