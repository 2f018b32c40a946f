"""Judges the limit channels: is one crossed, or about to be, and can the setpoints be blamed for it?"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from controller.campaign import Campaign, Limit
from controller.journal.records import Breach
from controller.rig.watching.trace import Trace

TREND_DWELLS = 3
"""A trend is judged over this many dwells."""
JUMP = 3.0
"""A change of this many times the largest of late is no part of a trend."""


class LimitChannel:
    """One limit. Times are on the loop's clock."""

    def __init__(
        self, name: str, limit: Limit, campaign: Campaign, *, is_streamed: bool, is_typed: bool
    ) -> None:
        self.name = name
        self.given = limit
        self.limit = limit
        """The one that is judged: the `given` one where the engine is, or was while the channel catches
        up."""
        self._here, self._catches_up_until = limit, -math.inf
        self.is_streamed = is_streamed
        self.delay_s = campaign.delay_of([name])
        self.value = math.nan
        self.trend_s = TREND_DWELLS * campaign.measure.dwell_s * is_streamed
        self.trend = Trace(self.trend_s)
        """The samples that are within the limit, so that a wild one bends no forecast."""
        self.is_trending = True
        """Whether the latest sample follows from those before it."""
        self._persist_s = 0.0 if is_typed else limit.persist_s  # What a person has read has lasted.
        self._beyond_s = 0.0
        self._time = -math.inf

    @property
    def is_beyond(self) -> bool:
        return self.limit.margin(self.value) < 0

    @property
    def patience_s(self) -> float:
        """If it is beyond its limit, how much longer it may stay there."""
        return self._persist_s - self._beyond_s if self.is_beyond else 0.0

    @property
    def is_behind(self) -> bool:
        """Whether it has yet to come within the limit of the place where the engine is."""
        return self._here.margin(self.value) < 0

    def move_to(self, time: float, conditions: Mapping[str, float]) -> None:
        """A temperature can follow a bound that tightens only after the step, so it gets a trend's time."""
        earlier, self._here = self._here, self.given.at(conditions)
        if self._here.margin(self.value) < earlier.margin(self.value) and self.is_near(self._here):
            self._catches_up_until = time + self.trend_s + self.delay_s
        else:
            self.limit = self._here if self.limit is earlier else self.limit

    def is_near(self, limit: Limit) -> bool:
        """Whether a streamed channel is beyond it, or within its noise of it."""
        if not (self.is_streamed and self.trend.count):
            return False
        return limit.margin(self.value) < JUMP / 2 * self.trend.largest_change(self.trend_s)

    def is_on_its_way_into(self, limit: Limit) -> bool:
        if not self.is_near(limit):
            return False
        slope, error = self.trend.slope(self.trend_s)
        return limit.margin(self.value + slope * 1e-3) > limit.margin(self.value) and abs(slope) > 2 * error

    def add(self, time: float, value: float) -> Breach | None:
        """Take in a valid sample, and give the breach if it trips the limit."""
        if self.limit is not self._here and self.is_on_its_way_into(self._here):
            self._catches_up_until = max(self._catches_up_until, time + self.trend_s)
        if time > self._catches_up_until:
            self.limit = self._here
        was_beyond, elapsed_s = self.is_beyond, time - self._time
        self.value, self._time = value, time
        if not (self.is_streamed and was_beyond) and (self.is_beyond or not self.is_streamed):
            self.is_trending = self._follows(value)
        if not self.is_beyond:
            self.trend.add(time, value)
            self._beyond_s = max(self._beyond_s - elapsed_s, 0.0)  # Counted down, so that chatter adds up.
            return None
        self._beyond_s = min(self._beyond_s + (elapsed_s if was_beyond else 0.0), self._persist_s)
        if self._beyond_s < self._persist_s - 1e-9:
            return None
        return self.breach(value, proven=self.is_trending or self._persist_s > 0)

    def breach(
        self, expected: float | None, *, proven: bool = True, limit: Limit | None = None
    ) -> Breach | None:
        """If the value that is `expected` lies beyond the limit, or beyond that of another place."""
        limit = limit or self.limit
        if expected is None or not limit.margin(expected) < 0:
            return None
        bound = limit.upper if expected > limit.upper else limit.lower
        return Breach(self.name, bound, self.value, expected, proven=proven and limit.action != "stop")

    def _follows(self, value: float) -> bool:
        if not self.trend.count:
            return True
        usual = self.trend.largest_change(self.trend_s)
        was_near = not self.is_beyond or self.limit.margin(self.trend.value) <= JUMP / 2 * usual
        return was_near and abs(value - self.trend.value) <= JUMP * usual


class Limits:
    """All those of a campaign."""

    def __init__(self, campaign: Campaign, streamed: Collection[str], typed: Collection[str]) -> None:
        self.channels = {
            name: LimitChannel(name, limit, campaign, is_streamed=name in streamed, is_typed=name in typed)
            for name, limit in campaign.limits.items()
        }
        self.delay_s = campaign.delay_of(campaign.limits)
        self.moved_at = -math.inf
        self.tripped: Breach | None = None
        """The first crossing. It is remembered until this is set to None."""
        self.fatal: Breach | None = None
        """The first crossing of a limit whose `action` is to stop."""
        self._measure = campaign.measure
        self.follow_conditions = any(it.following for it in campaign.limits.values())
        self._conditions: Mapping[str, float] = {}
        self._worst: dict[str, Breach] = {}
        self._streamed = [it for it in self.channels.values() if it.is_streamed]

    def move_to(self, time: float, conditions: Mapping[str, float]) -> None:
        """Where the engine is. A bound that follows a condition which is not among these is its tightest."""
        if conditions != self._conditions:
            self._conditions = conditions
            for channel in self.channels.values():
                channel.move_to(time, conditions)

    def feed(self, time: float, values: Mapping[str, float], setpoints: Mapping[str, float]) -> None:
        for name, channel in self.channels.items():
            if not math.isfinite(value := values.get(name, math.nan)):
                continue
            if breach := channel.add(time, value):
                self.tripped = self.tripped or breach
                if channel.limit.action == "stop":
                    self.fatal = self.fatal or breach
            elif not channel.is_streamed:  # No way back waits to see whether it lasts.
                breach = channel.breach(value)
            if breach:
                worst = self._worst.get(name)
                if worst is None or abs(value - breach.bound) > abs(worst.value - worst.bound):
                    self._worst[name] = replace(breach, at=setpoints)

    def forget(self, names: Iterable[str]) -> None:
        for name in self.channels.keys() & names:
            self.channels[name].trend.restart()
            self.channels[name].value = math.nan

    def take_crossings(self) -> list[Breach]:
        """The worst value of each limit that has been crossed since this was last called."""
        crossings, self._worst = list(self._worst.values()), {}
        return crossings

    def breach(self) -> Breach | None:
        """A limit that has been crossed, or that will be shortly if the engine stays where it is."""
        return self.tripped or self.looming()

    def present(self) -> Breach | None:
        """Unlike `breach`, this forgets a limit that was crossed and is kept again."""
        return _first(it.breach(it.value) for it in self.channels.values()) or self.looming()

    def looming(self) -> Breach | None:
        return _first(
            it.breach(it.trend.levelling_off(it.trend_s, self.moved_at + it.delay_s)) for it in self._streamed
        )

    def rising(self) -> Breach | None:
        """A limit that the present slope reaches within `lookahead_s`: no time to step further."""
        span_s, ahead_s = 2 * self._measure.dwell_s, self._measure.lookahead_s
        return _first(
            it.breach(it.trend.straight_ahead(span_s, ahead_s))
            for it in self._streamed
            if it.limit.action != "stop"
        )

    def is_pending(self) -> bool:
        """Whether a channel is beyond its limit, though not yet for `persist_s`, or is catching up."""
        return any(it.is_behind for it in self._streamed)

    def levels(self) -> dict[str, float]:
        """The channels now, with some of their noise taken out."""
        span_s = self._measure.dwell_s / 2
        return {name: it.trend.level(span_s * it.is_streamed) for name, it in self.channels.items()}

    def one_step_on(
        self,
        earlier: Mapping[str, float],
        levels: Mapping[str, float],
        share: float,
        conditions: Mapping[str, float],
    ) -> Breach | None:
        """A fast channel shows no trend after a step, but the next adds this `share` of what the last did.

        That step ends at these `conditions`.
        """
        return _first(
            it.breach(
                levels[name] + share * (levels[name] - earlier[name]),
                proven=it.is_streamed or it.is_trending,
                limit=there,
            )
            for name, it in self.channels.items()
            if name in earlier and it.limit.action != "stop"
            for there in [it.given.at({**self._conditions, **conditions})]
            if not (it.given.following and it.is_on_its_way_into(there))
        )

    def would_be_behind(self, conditions: Mapping[str, float]) -> bool:
        """Whether a channel is beyond the limit that it has at these conditions."""
        there = {**self._conditions, **conditions}
        return any(it.given.at(there).margin(it.value) < 0 for it in self._streamed if it.given.following)

    def readings(self) -> dict[str, float]:
        return {name: it.value for name, it in self.channels.items() if math.isfinite(it.value)}


def _first(breaches: Iterable[Breach | None]) -> Breach | None:
    return next(filter(None, breaches), None)
