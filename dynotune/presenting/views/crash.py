"""What a controller that died has left behind. It had no time to say so itself."""

from controller.journal.records import OVERWRITTEN
from controller.results.run import Run


def describe_crash(run: Run) -> str:
    maps = "".join(
        f" {', '.join(sorted(labels))} in bench.{bench} still holds setpoints."
        for bench, labels in run.facts.get(OVERWRITTEN, {}).items()
    )
    return (
        f"The controller died, and the safe point is not confirmed.{maps} "
        "Check the engine, then use dynotune park or resume."
    )
