from dynotune.commands.arguments import AsJson, RunFolder


def status(folder: RunFolder, as_json: AsJson = False) -> None:
    """Show where a run stands, and its best calibration."""
    import json

    from controller.run import open_run
    from dynotune.exports import status_document
    from dynotune.summaries import describe_run

    run = open_run(folder)
    print(json.dumps(status_document(run), indent=2) if as_json else describe_run(run))
