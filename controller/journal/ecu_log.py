"""What a run has changed in its ECUs. It is on disk before each write, so that it outlasts a crash."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Mapping
from dataclasses import asdict

from controller.journal.recorder import Recorder
from controller.journal.records import FOOTPRINTS, OVERWRITTEN, SINGLE_VALUES, Fact
from drivers.bench import Footprint, Overwritten, TakenOver


class EcuLog:
    """A write waits at most `patience_s()` for the disk. If that fails, the engine still goes home."""

    def __init__(self, recorder: Recorder, patience_s: Callable[[], float]) -> None:
        earlier = recorder.earlier
        self.single_values: dict[str, dict[str, float]] = dict(earlier.get(SINGLE_VALUES, {}))
        self.foreign: list[str] = []
        """For the operator: the nodes that were left alone, since someone else has changed them."""
        self.driven: set[str] = set()
        """The benches whose maps this session has written to."""
        self._recorder = recorder
        self._patience_s = patience_s
        self._benches: dict[str, Overwritten] = {}
        for bench, originals in earlier.get(OVERWRITTEN, {}).items():
            footprints = earlier.get(FOOTPRINTS, {}).get(bench, {})
            self._benches[bench] = _Logged(
                self, bench, originals, {label: Footprint(**it) for label, it in footprints.items()}
            )

    @property
    def labels(self) -> dict[str, list[str]]:
        """The curves and maps that hold setpoints, by bench."""
        return {name: sorted(it.originals) for name, it in self._benches.items() if it.originals}

    def of(self, bench: str) -> Overwritten:
        return self._benches.setdefault(bench, _Logged(self, bench, {}, {}))

    def record(self) -> None:
        changed = {name: it for name, it in self._benches.items() if it.originals}
        footprints = {
            name: {label: asdict(footprint) for label, footprint in it.footprints.items()}
            for name, it in changed.items()
        }
        self._recorder.add(Fact(OVERWRITTEN, {name: it.originals for name, it in changed.items()}))
        self._recorder.add(Fact(FOOTPRINTS, footprints))
        self._recorder.add(Fact(SINGLE_VALUES, dict(self.single_values)))

    async def commit(self) -> None:
        self.record()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(
                self._recorder.commit(), 0 if self._recorder.failure else self._patience_s()
            )

    def note_foreign(self, bench: str, reason: str, *, loses_nodes: bool) -> None:
        if bench in self.driven:  # It was done while the campaign ran.
            raise TakenOver(reason)
        if loses_nodes:
            self.foreign.append(reason)
            self._recorder.event("not put back", logging.WARNING, reason=reason)


class _Logged(Overwritten):
    def __init__(
        self,
        log: EcuLog,
        bench: str,
        originals: Mapping[str, Mapping[str, float]],
        footprints: Mapping[str, Footprint],
    ) -> None:
        super().__init__(originals, footprints)
        self._log, self._bench = log, bench

    async def keep(self, label: str, originals: Mapping[str, float], footprint: Footprint) -> None:
        await super().keep(label, originals, footprint)
        await self._log.commit()

    def note_foreign(self, reason: str, *, loses_nodes: bool) -> None:
        self._log.note_foreign(self._bench, reason, loses_nodes=loses_nodes)

    def note_trim(self, reason: str) -> None:
        self._log.foreign.append(reason)
