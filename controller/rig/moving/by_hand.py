"""A bench that a person works. The watch goes on while they take as long as they like."""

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

    async def is_home(self) -> bool:
        try:
            await self.confirm(
                "Go to the safe point, from wherever on this way the engine is.", Alarms.NOTHING
            )
        except BenchFault:
            return False
        return True

    async def read(
        self, purpose: str, channels: Iterable[str] | None = None, alarms: Alarms = Alarms.ALL
    ) -> None:
        """Have them type their part of these channels, or all that they read."""
        wanted = self._typed if channels is None else self._formulas.with_parts(channels)
        if names := [it for it in wanted if it in self._typed]:
            sample = await self._ask(lambda bench: bench.read(names, purpose), alarms)
            self._watch.monitor.called |= self._watch.take(sample).channels

    async def _ask(self, question: Callable[[ByHand], Awaitable[T]], alarms: Alarms) -> T:
        assert self._device is not None
        watch = self._watch
        try:
            return await watch.result(self._device.ask(question), alarms, lambda: watch.operator.insists)
        except TimeoutError:
            raise self._device.fail(TakenOver("the operator stopped without an answer")) from None
