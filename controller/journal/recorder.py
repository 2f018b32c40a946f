"""Feeds the journal and the log from the control loop, without ever making that loop wait for a disk."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import structlog

from controller.journal.journal import Journal
from controller.journal.records import Event, Record, Series
from drivers.bench import Sample

FLUSH_PERIOD_S = 1.0
"""Steps, events and samples wait at most this long, in real time. Points do not wait."""
MAX_WRITE_S = 60.0
"""A disk that takes longer over one write has failed."""

log = structlog.wrap_logger(
    logging.getLogger("dynotune"),
    wrapper_class=structlog.stdlib.BoundLogger,
    processors=[structlog.stdlib.filter_by_level, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
)
logging.getLogger("dynotune").addHandler(logging.NullHandler())


class Recorder:
    """Records reach the disk in the order in which they were added."""

    def __init__(self, journal: Journal, elapsed_s: float, earlier: Mapping[str, Any] | None = None) -> None:
        self.earlier = earlier or {}
        """The facts that earlier sessions have left."""
        self.failure: str | None = None
        """Why the journal cannot be trusted to be complete, once a write has failed."""
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._epoch = self._loop.time() - elapsed_s
        self._thread = ThreadPoolExecutor(1, "journal")
        self._records: list[Record] = []
        self._samples: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        self._unwritten: list[Record] = []
        self.flush()

    def now(self) -> float:
        """Bench time since the campaign began."""
        return self._loop.time() - self._epoch

    def add(self, record: Record) -> None:
        self._records.append(record)

    def add_sample(self, sample: Sample) -> None:
        time_s = sample.time - self._epoch
        for values in (sample.channels, sample.readbacks):
            for name, value in values.items():
                self._samples[name].append((time_s, value))

    def event(self, name: str, level: int = logging.INFO, **details: Any) -> None:
        self.add(Event(self.now(), logging.getLevelName(level).lower(), name, details))
        log.log(level, name, **details)

    def flush(self) -> asyncio.Future[None]:
        """Start writing all that was added."""
        records, samples = self._records, self._samples
        self._records, self._samples = [], defaultdict(list)
        self._flushed_at = time.monotonic()
        self._writing = self._loop.run_in_executor(self._thread, self._write, records, samples)
        return self._writing

    async def commit(self) -> None:
        """Return when all that was added is on disk, or `failure` is set. Cancelling stops no write."""
        await asyncio.shield(self.flush())

    def flush_if_due(self) -> None:
        waited_s = time.monotonic() - self._flushed_at
        if self._writing.done():
            if waited_s > FLUSH_PERIOD_S:
                self.flush()
        elif waited_s > MAX_WRITE_S:
            self.failure = f"the disk has not answered for {MAX_WRITE_S:g} s"

    async def close(self) -> None:
        await asyncio.wait([self.flush()], timeout=MAX_WRITE_S)
        self._thread.shutdown(wait=False)

    def _write(self, records: list[Record], samples: dict[str, list[tuple[float, float]]]) -> None:
        # What a failed write held is offered again with the next, so the journal never has a hole in it.
        self._unwritten += records
        self._unwritten += [Series(name, *np.array(pairs).T) for name, pairs in samples.items()]
        try:
            self._journal.write(self._unwritten)
        except Exception as error:
            self.failure = str(error)
        else:
            self._unwritten = []
