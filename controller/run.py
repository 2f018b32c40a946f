"""The path by which the tests of the released formats open a run."""

from controller.results.run import Run, open_run

__all__ = ["Run", "open_run"]
