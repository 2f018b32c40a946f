"""Judges the limit channels: is one crossed, or about to be, and can the setpoints be blamed for it?"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from controller.campaign import Campaign, Limit
from controller.journal.records import Breach
from controller.rig.watching.trace import Trace

TREND_DWELLS = 3
"""A trend is judged over this many dwells."""
JUMP = 3.0
"""A change of this many times the largest of late is no part of a trend."""
MAX_CATCH_UP_S = 900.0
"""A channel has to follow a tighter bound at a pace that brings it within in this time."""


@dataclass(frozen=True)
class _Leeway:
    """The values that do not trip a limit while its channel catches up with a tighter bound."""

    lower: float
    upper: float
    level: float
    """The channel at the time `since`. By the time `due` it has to be nearer to the bound."""
    began_at: float
    since: float
    """No earlier than the channel can answer the step."""
    due: float
    ends_at: float


class LimitChannel:
    """One limit. Times are on the loop's clock."""

    def __init__(
        self, name: str, limit: Limit, campaign: Campaign, *, is_streamed: bool, is_typed: bool
    ) -> None:
        self.name = name
        self.given = limit
        self.limit = limit
        """The `given` one, at the conditions where the engine is."""
        self._leeway: _Leeway | None = None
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
        return self._trips(self.value)

    @property
    def patience_s(self) -> float:
        """If it is beyond its limit, how much longer it may stay there."""
        return self._persist_s - self._beyond_s if self.is_beyond else 0.0

    @property
    def is_behind(self) -> bool:
        """Whether it has yet to come within the limit of the place where the engine is."""
        return self.limit.margin(self.value) < 0

    def move_to(self, time: float, conditions: Mapping[str, float], moved_at: float, dead_s: float) -> None:
        """A temperature can follow a bound that tightens only after the step, so it may stay where it is.

        Only a step gives it more time for that, since a condition that is measured changes at every sample.
        """
        (lower, upper), leeway = self._tolerated, self._leeway
        self.limit = limit = self.given.at(conditions)
        if not (self.is_streamed and self.trend.count) or (limit.lower <= lower and upper <= limit.upper):
            self._leeway = None
            return
        if leeway is None or leeway.began_at < moved_at:
            since = time + self.delay_s + dead_s
            leeway = _Leeway(
                lower, upper, self._level, time, since, since + self.trend_s, since + MAX_CATCH_UP_S
            )
        self._leeway = self._narrowed(leeway, time)

    def forget(self) -> None:
        self.trend.restart()
        self.value, self._leeway = math.nan, None

    def is_near(self, limit: Limit) -> bool:
        """Whether a streamed channel is beyond it, or within its noise of it."""
        return bool(self.is_streamed and self.trend.count) and limit.margin(self.value) < self._noise

    def is_on_its_way_into(self, limit: Limit) -> bool:
        if not self.is_near(limit):
            return False
        slope, error = self.trend.slope(self.trend_s)
        return limit.margin(self.value + slope * 1e-3) > limit.margin(self.value) and abs(slope) > 2 * error

    def add(self, time: float, value: float) -> Breach | None:
        """Take in a valid sample, and give the breach if it trips the limit."""
        if leeway := self._leeway:
            self._leeway = self._renewed(leeway, time) if time > leeway.due else self._narrowed(leeway, time)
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

    def forecast(self, moved_at: float, still_since: float) -> float | None:
        """A steep rise cannot wait for a whole span after a step. Half will do, if nothing moves in it."""
        since, still_s = moved_at + self.delay_s, self.still_s(still_since)
        expected = self.trend.levelling_off(self.trend_s, since)
        if expected is None and self.trend_s / 2 <= still_s < self.trend_s:
            return self.trend.levelling_off(still_s, since, is_cut_short=True)
        return expected

    def still_s(self, still_since: float) -> float:
        """For how long its samples have told of actuators that stand still."""
        return self.trend.time - self.delay_s - still_since

    def breach(
        self, expected: float | None, *, proven: bool = True, limit: Limit | None = None
    ) -> Breach | None:
        """If the value that is `expected` lies beyond the limit, or beyond that of another place."""
        if expected is None or not (limit.margin(expected) < 0 if limit else self._trips(expected)):
            return None
        limit = limit or self.limit
        bound = limit.upper if expected > limit.upper else limit.lower
        return Breach(self.name, bound, self.value, expected, proven=proven and limit.action != "stop")

    def _trips(self, value: float) -> bool:
        leeway = self._leeway
        return self.limit.margin(value) < 0 and not (leeway and leeway.lower <= value <= leeway.upper)

    @property
    def _tolerated(self) -> tuple[float, float]:
        it = self._leeway or self.limit
        return it.lower, it.upper

    @property
    def _level(self) -> float:
        return self.trend.level(self.trend_s / 2)

    @property
    def _noise(self) -> float:
        return JUMP / 2 * self.trend.largest_change(self.trend_s)

    def _narrowed(self, leeway: _Leeway, time: float) -> _Leeway | None:
        """To the latest values, so that the channel gets no worse. None once the limit leaves it room."""
        limit, noise, values = self.limit, self._noise, [it for _, it in self.trend.recent(self.trend_s)]
        if time < leeway.since:  # It still tells of the place before.
            leeway, noise = replace(leeway, level=self._level), math.inf
        lower = min(limit.lower, max(leeway.lower, min(values) - noise))
        upper = max(limit.upper, min(leeway.upper, max(values) + noise))
        return (
            None
            if (lower, upper) == (limit.lower, limit.upper)
            else replace(leeway, lower=lower, upper=upper)
        )

    def _renewed(self, leeway: _Leeway, time: float) -> _Leeway | None:
        """Only for ground that it has gained and kept. A slope alone would also excuse a swing, for ever."""
        level, left_s = self._level, leeway.ends_at - time
        margin = self.limit.margin(level)
        gained = margin - self.limit.margin(leeway.level)
        by_chance = self.trend.slope(self.trend_s)[1] * self.trend_s
        if left_s > 0 and gained > by_chance and gained * left_s > -margin * (time - leeway.since):
            return replace(leeway, level=level, since=time, due=time + 2 * self.trend_s)
        return None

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
        self._moved_at = self._still_since = -math.inf
        """When the latest step was sent, and when the actuators had made it. That is infinite until then."""
        self.tripped: Breach | None = None
        """The first crossing. It is remembered until this is set to None."""
        self.fatal: Breach | None = None
        """The first crossing of a limit whose `action` is to stop."""
        self._measure = campaign.measure
        self.follow_conditions = any(it.following for it in campaign.limits.values())
        self._conditions: Mapping[str, float] = {}
        self._worst: dict[str, Breach] = {}
        self._streamed = [it for it in self.channels.values() if it.is_streamed]

    def note_move(self, time: float) -> None:
        self._moved_at, self._still_since = time, math.inf

    def note_still(self, time: float) -> None:
        """The actuators have made the latest step."""
        self._still_since = min(self._still_since, time)

    def move_to(self, time: float, conditions: Mapping[str, float], dead_s: Mapping[str, float]) -> None:
        """Where the engine is. A bound that follows a condition which is not among these is its tightest.

        `dead_s` says by how much channels answer later than their `delay_s`.
        """
        if conditions != self._conditions:
            self._conditions = conditions
            for name, channel in self.channels.items():
                channel.move_to(time, conditions, self._moved_at, dead_s.get(name, 0.0))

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
            self.channels[name].forget()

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
        return _first(it.breach(it.forecast(self._moved_at, self._still_since)) for it in self._streamed)

    def have_stops_shown_trend(self) -> bool:
        """A limit that stops the campaign has no other forecast, and short steps would leave it no time."""
        stops = (it for it in self._streamed if it.limit.action == "stop")
        return all(it.still_s(self._still_since) >= it.trend_s / 2 for it in stops)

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
