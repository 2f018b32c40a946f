"""A campaign in a process of its own, to be reached from outside."""

import contextlib
import re

from controller.journal import read_journal
from tests.support.cli import PATIENCE_S, start_dynotune, wait_until


class Attended:
    """A running `dynotune` command, whose standard error goes to a file."""

    def __init__(self, process, log):
        self.process, self.log = process, log

    @property
    def url(self):
        """That of the operator's page, with its token."""
        return self.wait_for(r"http://\S+(?=\n)")

    def wait_for(self, pattern):
        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.log.read_text())
            assert match or not ended, self.log.read_text()
            return match

        return wait_until(found)[0]

    def exit_code(self):
        return self.process.wait(PATIENCE_S)


@contextlib.contextmanager
def attended(log, *arguments, **options):
    with log.open("w") as errors, start_dynotune(*arguments, stderr=errors, **options) as process:
        try:
            yield Attended(process, log)
        finally:
            process.kill()


def steps(folder):
    with read_journal(folder) as journal:
        return [dict(step.setpoints) for step in journal.steps()]
