"""A person as the bench: it shows each setting, and they type the readings."""

import asyncio
import contextlib
import math
import re
from collections.abc import AsyncIterator, Mapping, Sequence

from pydantic import PrivateAttr

from drivers.bench import Bench, Driver, Job, Pace, PointFailed, Sample, SetupError, Wiring
from drivers.keyboard import Keyboard

NO_READING = "skip"
SURPRISE = 5.0
"""A reading that is so many times the last one, or as much smaller, is pointed out."""
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)(e[-+]?[0-9]{1,2})?", re.IGNORECASE)


class ManualDriver(Driver):
    """By default it sets and reads all that the campaign needs, and that no other bench does."""

    write: list[str] | None = None
    read: list[str] | None = None

    _keyboard: Keyboard = PrivateAttr(default_factory=Keyboard)

    def wiring(self, job: Job) -> Wiring:
        return Wiring(
            summary="a person at this terminal",
            pace=Pace.CALL,
            writes=None if self.write is None else frozenset(self.write),
            channels=None if self.read is None else frozenset(self.read),
            by_hand=True,
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        if not self._keyboard.is_there():
            raise SetupError("driver", '"manual" needs a terminal to type in, and this process has none')
        yield _Person(job, self._keyboard)


class _Person(Bench):
    """A `ByHand` bench."""

    def __init__(self, job: Job, keyboard: Keyboard) -> None:
        self._job = job
        self._keyboard = keyboard
        self._steps: list[Mapping[str, float]] = []
        """Those that have not been shown yet."""
        self._shown: Mapping[str, float] = {}
        self._is_there = False
        """Whether the person has answered since the last step."""
        self._last: dict[str, float] = {}

    @property
    def is_behind(self) -> bool:
        return not self._is_there and bool(self._steps or self._shown)

    async def write(self, setpoints: Mapping[str, float]) -> None:
        if setpoints != [self._shown, *self._steps][-1]:
            self._steps.append(dict(setpoints))
            self._is_there = False

    async def confirm(self, purpose: str) -> None:
        if not self._is_there:
            self._keyboard.forget_typing()  # An earlier Enter says nothing of a setting that was not shown.
            await self._keyboard.ask(f"{self._way(purpose)}Press Enter when the engine is there: ")
            self._is_there = True

    async def read(self, channels: Sequence[str], purpose: str) -> Sample:
        heading = (
            f"{self._way(purpose)}When it has settled, type the readings ({NO_READING} if it will not run):\n"
        )
        readings: dict[str, float] = {}
        try:
            # The limits come first, and nobody has to stay beyond one to read the rest.
            for name in sorted(channels, key=lambda it: it not in self._job.limits):
                readings[name], heading = await self._reading(name, heading), ""
                self._is_there = True
                if await self._is_beyond_limit(name, readings):
                    break
            else:
                await self._review(readings)
        finally:
            self._last |= readings
        return Sample(asyncio.get_running_loop().time(), readings)

    async def samples(self) -> AsyncIterator[Sample]:
        yield await asyncio.Future[Sample]()  # Nothing comes unasked.

    async def beat(self) -> None:
        """A person has no watchdog."""

    def _way(self, purpose: str) -> str:
        """The steps as a table, in which a value that stays is left out. The last row is given in full."""
        *steps, target = self._steps or [self._shown]
        rows = [["", *map(self._labelled, target)]]
        for number, (before, step) in enumerate(zip([self._shown, *steps], steps, strict=False), 1):
            rows.append(
                [f"step {number}", *("." if before.get(it) == step[it] else f"{step[it]:.6g}" for it in step)]
            )
        rows.append(["SET", *(f"{it:.6g}" for it in target.values())])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        self._steps, self._shown = [], target
        table = "".join(f"  {'  '.join(map(str.rjust, row, widths))}\n" for row in rows) if target else ""
        return f"\n{purpose}\n{table}"

    def _labelled(self, name: str) -> str:
        return f"{name} ({unit})" if (unit := self._job.units.get(name)) else name

    async def _reading(self, name: str, heading: str = "") -> float:
        while True:
            typed = await self._keyboard.ask(f"{heading}  {self._labelled(name)}: ")
            if typed.lower() == NO_READING:
                raise PointFailed(f"the operator gave no reading of {name}")
            if (value := _number(typed)) is not None:
                return value
            heading = "  Type one number, such as 12.5 or 12,5, without a unit or a mark for thousands.\n"

    async def _is_beyond_limit(self, name: str, readings: dict[str, float]) -> bool:
        lowest, highest = self._job.limits.get(name, (-math.inf, math.inf))
        while not lowest <= readings[name] <= highest:
            bound = lowest if readings[name] < lowest else highest
            typed = await self._keyboard.ask(
                f"  {name} = {readings[name]:.10g} is BEYOND ITS LIMIT of {bound:g}. "
                "Press Enter for the way back, or type the right value: "
            )
            if not typed:
                return True
            readings[name] = readings[name] if (value := _number(typed)) is None else value
        return False

    async def _review(self, readings: dict[str, float]) -> None:
        while True:
            listed = "".join(
                f"  {name} = {it:.10g}{self._doubt(name, it)}\n" for name, it in readings.items()
            )
            typed = await self._keyboard.ask(
                f"You typed:\n{listed}Press Enter to keep these, or type a name to correct it: "
            )
            if not typed:
                return
            word, _, text = (it.strip() for it in typed.partition("="))
            if (
                name := word
                if word in readings
                else next((it for it in readings if it.lower() == word.lower()), None)
            ):
                readings[name] = await self._reading(name) if (value := _number(text)) is None else value

    def _doubt(self, name: str, value: float) -> str:
        last = self._last.get(name, 0.0)
        is_surprise = last and not abs(last) / SURPRISE < abs(value) < abs(last) * SURPRISE
        return f"   <- check: it was {last:.10g} before" if is_surprise else ""


def _number(text: str) -> float | None:
    """A comma is always a decimal mark."""
    text = text.replace("−", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) and len(text) < 50 else None
