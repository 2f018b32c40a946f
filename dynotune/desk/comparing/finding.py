"""The runs below a folder."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from controller.journal import FILE_NAME
from drivers.files.errors import InputError
from dynotune.desk.comparing.outcome import Outcome, blaming

T = TypeVar("T")


@dataclass(frozen=True)
class Unreadable:
    """A damaged run, or a folder that could not be looked into."""

    folder: Path
    reason: str


def runs_below(folder: Path, describe: Callable[[Outcome], T]) -> Iterator[T | Unreadable]:
    """At any depth, the folder itself included, in the order of their paths. Raises `InputError`.

    Each is described at once, so that only one run's points are in memory.
    """
    if not os.path.isdir(folder):  # noqa: PTH112 - `Path.is_dir` raises where a parent is closed.
        raise InputError(f"{folder} is no folder")
    waiting, seen = [folder], set[Path]()
    while waiting:
        here = waiting.pop()
        try:
            if (real := here.resolve()) in seen:  # Links are followed, and may lead in a circle.
                continue
            seen.add(real)
            entries = sorted(here.iterdir(), reverse=True)
            waiting += filter(os.path.isdir, entries)
            if any(it.name == FILE_NAME for it in entries):
                with blaming(here):
                    described = describe(Outcome.read(here))
                yield described
        except OSError as error:
            yield Unreadable(here, f"cannot look into {here}: {error.strerror}")
        except InputError as error:
            yield Unreadable(here, str(error))
