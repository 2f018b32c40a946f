import typer

from dynotune.commands.arguments import RunFolder, Yes


def park(folder: RunFolder, yes: Yes = False) -> None:
    """Take the engine to the safe point, after a crash."""
    from dynotune.presenting.console.parking import park_in_foreground

    raise typer.Exit(park_in_foreground(folder, yes))
