"""A bench that a person works. The watch goes on while they take as long as they like."""

import contextlib
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from controller.plan import BenchPlan
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault, ByHand, TakenOver

T = TypeVar("T")


class Person:
    """Without such a bench, every method returns at once."""

    def __init__(self, plan: BenchPlan, watch: Watch) -> None:
        self._formulas = plan.campaign.formulas
        self._typed = plan.typed
        self._watch = watch
        self._device = next((it for it in watch.devices if it.station.wiring.by_hand), None)
        self._sets = bool(self._device and self._device.station.writes)
        self.sets_with_others = self._sets and len(watch.devices) > 1
        """Then they confirm each step out. Alone, they are shown the whole way at once."""

    async def confirm(self, purpose: str, alarms: Alarms = Alarms.ALL) -> None:
        """Wait until they have made the steps that were sent."""
        if self._sets:
            await self._ask(lambda bench: bench.confirm(purpose), alarms)

    async def confirm_way_back(self, *, is_home: bool) -> None:
        """Only a limit that trips meanwhile cuts this short. Raises `BenchFault`."""
        limits, whither = self._watch.monitor.limits, "Go to the safe point" if is_home else "Go back"
        purpose, earlier = f"{whither}, from wherever on this way the engine is.", limits.tripped
        with contextlib.suppress(TimeoutError):
            await self._ask(
                lambda it: it.confirm(purpose), Alarms.NOTHING, lambda: limits.tripped is not earlier
            )

    async def read(
        self, purpose: str, channels: Iterable[str] | None = None, alarms: Alarms = Alarms.ALL
    ) -> None:
        """Have them type their part of these channels, or all that they read."""
        wanted = self._typed if channels is None else self._formulas.with_parts(channels)
        if names := [it for it in wanted if it in self._typed]:
            sample = await self._ask(lambda bench: bench.read(names, purpose), alarms)
            self._watch.monitor.called |= self._watch.take(sample).channels

    async def _ask(
        self,
        question: Callable[[ByHand], Awaitable[T]],
        alarms: Alarms,
        is_over: Callable[[], bool] = lambda: False,
    ) -> T:
        watch, device = self._watch, self._device
        assert device is not None
        if device.fault or not isinstance(device.bench, ByHand):
            raise device.fault or BenchFault("nobody is at the terminal")
        try:
            return await watch.result(
                device.call(question(device.bench)), alarms, lambda: watch.operator.insists or is_over()
            )
        except TimeoutError:
            if is_over():
                raise
            raise device.fail(TakenOver("the operator stopped without an answer")) from None
