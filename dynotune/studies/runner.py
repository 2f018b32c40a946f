"""Runs the trials that a study's folder lacks, and says how the study came out."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from dynotune.presenting.console.printing import show
from dynotune.studies import store, workers
from dynotune.studies.findings import Findings
from dynotune.studies.output import write_findings
from dynotune.studies.study import Study
from dynotune.studies.trial import Result

MISSED = 1
"""The exit code when a threshold is missed or a trial fails."""


def conduct(study: Study, folder: Path, cores: int | None = None, scheduler: str | None = None) -> int:
    """Returns the process's exit code. Raises `InputError`."""
    trials = study.trials
    paths = [store.path_of(folder, trial) for trial in trials]
    results = [
        store.recall(path, study.signs[it.problem_label]) for it, path in zip(trials, paths, strict=True)
    ]
    owed = [index for index, result in enumerate(results) if result is None]
    store.prepare(folder)
    chosen, code = [trials[index] for index in owed], 0
    if scheduler is not None and owed:
        endings = workers.run_on_cluster(chosen, scheduler)
    else:
        endings = workers.run_locally(chosen, cores or workers.usable_cores())
    try:
        with _progress(len(trials), len(trials) - len(owed)) as advance, contextlib.closing(endings):
            for place, ending in endings:
                index = owed[place]
                if isinstance(ending, Result):
                    store.keep(paths[index], ending)
                    results[index] = ending
                else:
                    print(f"error: {trials[index]} failed: {ending}", file=sys.stderr)
                    code = MISSED
                advance(str(trials[index]))
    except KeyboardInterrupt:
        print("interrupted; the same command goes on from here", file=sys.stderr)
        code = 128 + signal.SIGINT
    findings = Findings(study, results)
    show(write_findings(findings, folder), end="")
    return code or (0 if all(verdict.met for verdict in findings.verdicts()) else MISSED)


@contextlib.contextmanager
def _progress(total: int, done: int) -> Iterator[Callable[[str], None]]:
    """A bar on a terminal, and a line for each trial anywhere else."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Trials", total=total, completed=done)

        def advance(ended: str) -> None:
            bar.advance(task)
            if bar.disable:
                print(f"{bar.tasks[0].completed:.0f} of {total}: {ended}", file=sys.stderr, flush=True)

        yield advance
