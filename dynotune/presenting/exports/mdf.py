"""The samples and the steps as ASAM MDF 4."""

import contextlib
import itertools
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import IO, Any

import numpy as np

from controller.journal import JournalReader, read_journal
from controller.journal.records import Series
from controller.results.run import Run
from drivers.files.errors import InputError
from dynotune.extras import missing_extra
from dynotune.presenting.exports.sheets import free_name

VERSION = "4.10"
BATCH = 500_000
"""About so many values are in memory at once. asammdf keeps the rest in a temporary file."""


@contextlib.contextmanager
def as_mdf(run: Run) -> Iterator[IO[bytes]]:
    """A temporary file, to be read from its start. Raises `InputError`."""
    try:
        from asammdf import MDF
    except ImportError:
        raise missing_extra("mdf", "writing MDF") from None
    with contextlib.ExitStack() as stack:
        try:
            file: Any = stack.enter_context(tempfile.NamedTemporaryFile(suffix=".mf4"))
            with MDF(version=VERSION) as mdf, read_journal(run.folder) as journal:
                mdf.header.start_time = datetime.fromisoformat(run.facts["created"])
                _fill(_Groups(mdf), run, journal)
                mdf.save(file.file)
            file.seek(0)
        except OSError as error:
            raise InputError(
                f"cannot build the MDF file in the temporary folder: {error.strerror}; "
                "make room there, or name another in TMPDIR"
            ) from error
        yield file


class _Groups:
    """A channel group, and so a time base, for each name."""

    def __init__(self, mdf: Any) -> None:
        self.numbers: dict[str, int] = {}
        self._mdf = mdf
        self._latest_s: dict[str, float] = {}

    def add(self, series: Series, unit: str, comment: str) -> None:
        from asammdf import Signal

        name, values, invalid = series.name, series.values, ~np.isfinite(series.values)
        # MDF forbids time to run backwards, as it does when a killed simulation goes on from its last point.
        times_s = np.maximum.accumulate(series.times_s).clip(min=self._latest_s.get(name, -np.inf))
        self._latest_s[name] = times_s[-1]
        if name in self.numbers:
            self._mdf.extend(self.numbers[name], [(times_s, None), (values, invalid)])
        else:
            self.numbers[name] = len(self.numbers)
            signal = Signal(values, times_s, unit, name, comment=comment, invalidation_bits=invalid)
            self._mdf.append([signal], acq_name=name, comment="dynotune", common_timebase=True)


def _fill(groups: _Groups, run: Run, journal: JournalReader) -> None:
    driven = run.campaign.driven
    kinds = {name: "readback" + " of the offset" * (it.send == "offset") for name, it in driven.items()}
    for series in _joined(journal.samples()):
        groups.add(series, run.units.get(series.name, ""), kinds.get(series.name, "measured"))
    if not groups.numbers:
        why = "was imported" if run.imported_from else "has measured nothing"
        raise InputError(f"{run.folder} {why}, so it holds no samples; --format csv gives its points")
    demands = {name: free_name(f"{name}_demand", groups.numbers) for name in driven}
    for series in _joined(_demands(journal, driven)):
        renamed = replace(series, name=demands[series.name])
        groups.add(renamed, run.units.get(series.name, ""), "sent to the bench; it holds until the next")


def _demands(journal: JournalReader, names: Collection[str]) -> Iterator[Series]:
    steps = journal.steps()
    while some := list(itertools.islice(steps, 1000)):
        times_s = np.array([it.time_s for it in some], dtype=float)
        for name in names:
            yield Series(name, times_s, np.array([it.setpoints.get(name) for it in some], dtype=float))


def _joined(blocks: Iterable[Series]) -> Iterator[Series]:
    """A real bench leaves a block for each second, and asammdf is slow to take so many."""
    waiting: defaultdict[str, tuple[bytearray, bytearray]] = defaultdict(lambda: (bytearray(), bytearray()))

    def release() -> Iterator[Series]:
        yield from (
            Series(name, *(np.frombuffer(it, "<f8") for it in pair)) for name, pair in waiting.items()
        )
        waiting.clear()

    count = 0
    for block in blocks:
        for buffer, array in zip(waiting[block.name], (block.times_s, block.values), strict=True):
            buffer += array.astype("<f8").tobytes()
        if (count := count + len(block.values)) >= BATCH:
            count = 0
            yield from release()
    yield from release()
