import typer

from dynotune.commands.arguments import RunFolder


def stop(folder: RunFolder) -> None:
    """Send a running campaign to the safe point, wait, and say how it ended."""
    from dynotune.presenting.console import remote

    raise typer.Exit(remote.stop(folder))
