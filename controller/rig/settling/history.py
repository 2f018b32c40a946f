"""The samples of the channels since the last point, and what the engine's heat remembers of earlier ones."""

import math
from array import array
from collections.abc import Collection, Mapping

import numpy as np

from controller.journal.records import Response
from policies.problem import Array

MEMORY_S = 18.0 * 1.3 ** np.arange(13)
"""The time constants of a `Response.memory`. They are part of the journal's format."""
MAX_FOLLOWED = 32
"""So many channels that are only logged get a model. Any further ones are only averaged."""
MAX_SAMPLES = 200_000
MIN_SAMPLES, MIN_BINS = 8, 5
TREND_SIGMAS = 5.0
BIN_S, BIN_GROWTH = 0.5, 1.1
_EDGES_S = np.concatenate([BIN_S * np.arange(10), 10 * BIN_S * BIN_GROWTH ** np.arange(100)])


class Samples:
    """Of one channel, in the order in which they came. Times are on the loop's clock."""

    def __init__(self) -> None:
        self.times = array("d")
        self.values = array("d")

    def add(self, time: float, value: float) -> None:
        self.times.append(time)
        self.values.append(value)

    def since(self, time: float) -> tuple[Array, Array]:
        times = np.array(self.times)
        return times[times >= time], np.array(self.values)[times >= time]

    def take_until(self, time: float) -> tuple[Array, Array]:
        """Remove the samples before this time, but never the latest, and return them."""
        count = min(int(np.searchsorted(np.array(self.times), time)), len(self.times) - 1)
        taken = np.array(self.times[:count]), np.array(self.values[:count])
        del self.times[:count], self.values[:count]
        return taken


class Course(Samples):
    """A channel's valid samples. Older ones live on only in a low-pass filter for each of `MEMORY_S`."""

    def __init__(self, time: float, value: float) -> None:
        """The engine is taken to have stood at its first value for long."""
        super().__init__()
        self._memory = np.full(len(MEMORY_S), value)
        self._remembered_at = time

    def forget_until(self, time: float) -> None:
        times, values = self.take_until(time)
        if times.size:
            times = np.maximum.accumulate(np.concatenate([[self._remembered_at], times]))
            left = np.exp((times - times[-1]) / MEMORY_S[:, None])
            self._memory = self._memory * left[:, 0] + np.diff(left) @ values
            self._remembered_at = float(times[-1])

    def level_before(self, time: float) -> float:
        """The mean of the last few samples before this time, or else the first value that is left."""
        count = int(np.searchsorted(np.array(self.times), time))
        return float(np.mean(self.values[max(count - MIN_SAMPLES, 0) : max(count, 1)]))

    def response(self, origin: float, before: float) -> Response | None:
        """What it has done since `origin`. None if there are too few samples for a model."""
        self.forget_until(origin)
        times, values = self.since(origin)
        if times.size < MIN_SAMPLES:
            return None
        bins = np.searchsorted(_EDGES_S, times - origin, "right")
        counts = np.bincount(bins)
        if np.count_nonzero(counts) < MIN_BINS:
            return None
        times_s, means = (
            np.bincount(bins, it)[counts > 0] / counts[counts > 0] for it in (times - origin, values)
        )
        # Second differences of the later samples hold the noise, and next to nothing of the answer.
        noise = math.sqrt(np.mean(np.diff(values[times.size // 4 :], 2) ** 2) / 6)
        return Response(
            _short(times_s), _short(means), counts[counts > 0].tolist(), noise, before, _short(self._memory)
        )


def shows_trend(response: Response | None) -> bool:
    """Whether its later bins rise or fall by far more than they scatter. This rests on no model."""
    if response is None:
        return False
    times_s, means = np.array(response.times_s), np.array(response.means)
    count = max(int((times_s > times_s[-1] / 3).sum()), MIN_BINS)
    times_s, means = (it[-count:] - it[-count:].mean() for it in (times_s, means))
    explained = (times_s @ means) ** 2 / (times_s @ times_s)
    return bool(explained * (count - 2) > TREND_SIGMAS**2 * (means @ means - explained))


class History:
    """Sees every sample."""

    def __init__(self, needed: Collection[str], ignored: Collection[str]) -> None:
        self.courses: dict[str, Course] = {}
        self.collected: dict[str, Samples] | None = None
        """While this is not None, every channel's readings are added to it, the invalid ones too."""
        self._needed = needed
        self._ignored = ignored

    def feed(self, time: float, channels: Mapping[str, float]) -> None:
        for name, value in channels.items():
            if name in self._ignored:
                continue
            if self.collected is not None:
                (self.collected.get(name) or self.collected.setdefault(name, Samples())).add(time, value)
            if not math.isfinite(value):
                continue
            if (course := self.courses.get(name)) is None:
                if name not in self._needed and len(self.courses) >= len(self._needed) + MAX_FOLLOWED:
                    continue
                course = self.courses[name] = Course(time, value)
            course.add(time, value)
            if len(course.times) > MAX_SAMPLES:
                course.forget_until(course.times[MAX_SAMPLES // 10])


def _short(values: Array) -> list[float]:
    """The journal is text, and no sensor has more digits."""
    return [float(f"{it:.8g}") for it in values.tolist()]
