from pathlib import Path
from typing import Annotated

import typer

from dynotune.commands.arguments import AsJson, RunFolder
from dynotune.presenting.console.printing import show


def replay(
    folder: RunFolder,
    campaign: Annotated[
        Path | None,
        typer.Option(metavar="OTHER", help="Judge by this campaign file instead of the run's own."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Put a logged campaign through today's guards and policy, without a bench."""
    from dynotune.desk import replaying
    from dynotune.presenting.console.replay_summary import describe_replay, replay_as_json

    replayed = replaying.replay(folder, campaign)
    show(replay_as_json(replayed) if as_json else describe_replay(replayed))
