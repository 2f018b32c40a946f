from dynotune.commands.arguments import AsJson, RunFolder
from dynotune.presenting.console.printing import show


def status(folder: RunFolder, as_json: AsJson = False) -> None:
    """Show where a run stands, and its best calibration or its map."""
    from controller.results.run import open_run
    from dynotune.presenting.console.summaries import describe_run
    from dynotune.presenting.exports import status_as_json

    run = open_run(folder)
    show(status_as_json(run) if as_json else describe_run(run))
