"""A new run, with no points or with those that the same engine has already given."""

from pathlib import Path

from controller.findings import Ending
from controller.journal import Journal
from controller.journal.records import Fact
from controller.launch.sessions import calibrate
from controller.operator import Operator
from controller.plan import Plan, kept_files
from controller.results.copies import Copies
from controller.results.run import open_run, opening_facts
from controller.session import Observer
from drivers.files.errors import InputError


def start(
    plan: Plan,
    folder: Path,
    operator: Operator | None = None,
    observer: Observer | None = None,
    copies: Copies | None = None,
) -> Ending:
    """Run a new campaign into `folder`. Raises `InputError` if it could not begin."""
    with Journal(folder, [*opening_facts(plan, folder), *(copies.records if copies else ())]) as journal:
        try:
            journal.write([Fact("files", kept := kept_files.keep(plan, folder))])
            plan = kept_files.with_kept_experience(plan, folder, kept)
            points = open_run(folder, held=True).points if copies else []
            return calibrate(plan, journal, None, operator, observer, points=points)
        except InputError:
            journal.discard()
            kept_files.discard(folder)
            raise
