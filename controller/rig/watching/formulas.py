"""Works out the formulas as the samples come in, from the latest value of each input."""

import math
from collections.abc import Collection, Iterable, Mapping

from controller.campaign import Campaign


class LiveFormulas:
    """Times are on the loop's clock."""

    def __init__(self, campaign: Campaign, streamed: Collection[str]) -> None:
        self._formulas = campaign.formulas
        self._homes = {name: it.home for name, it in campaign.conditions.items()}
        self.settings = self._homes | {name: it.safe for name, it in campaign.actuators.items()}
        self._inputs = {it for inputs in self._formulas.inputs.values() for it in inputs}
        self._called = self._inputs.intersection(campaign.channel_keys).difference(streamed)
        self._protecting = campaign.protecting_channels
        self._aimed = campaign.conditions.keys() - campaign.driven.keys()
        self._stale_s = campaign.measure.stale_s
        self._values: dict[str, float] = {}
        self._times: dict[str, float] = {}

    def aim(self, cell: Mapping[str, float]) -> None:
        """Take on the conditions of the next point that are no setpoints."""
        self.settings |= {name: cell.get(name, self._homes[name]) for name in self._aimed}

    def note_move(self, setpoints: Mapping[str, float]) -> None:
        """What a call gave at the last setpoints must not be mixed with what the engine does at these."""
        self.settings |= setpoints
        self.forget(self._called)

    def forget(self, channels: Iterable[str]) -> list[str]:
        """Returns the formulas that rest on these."""
        gone = self._inputs.intersection(channels)
        self._values = {name: it for name, it in self._values.items() if name not in gone}
        return [name for name, inputs in self._formulas.inputs.items() if gone.intersection(inputs)]

    def feed(self, time: float, channels: Mapping[str, float]) -> dict[str, float]:
        """The formulas that these values change. A limit's formula falls silent with any of its inputs."""
        news = self._inputs.intersection(channels)
        self._values |= {it: channels[it] if math.isfinite(channels[it]) else math.nan for it in news}
        self._times |= dict.fromkeys(news, time)
        stale = {name for name, it in self._times.items() if time - it > self._stale_s} - self._called
        due = [
            name
            for name, inputs in self._formulas.inputs.items()
            if (news.intersection(inputs) or not inputs)
            and not (name in self._protecting and stale.intersection(inputs))
        ]
        values = self._formulas.values(self.settings | self._values, due) if due else {}
        return {name: float(values[name]) for name in due if name in values}
