"""The recent past of one signal: how old it is, whether it lives, and where it is heading."""

import math
from collections import deque
from itertools import pairwise
from statistics import median

MIN_TREND_SAMPLES = 6
FROZEN_REPEATS = 20
WANDER = 4.0
"""A rise counts as far as it exceeds this many times the signal's usual bend."""
_NOISE_MEMORY = 50


class Trace:
    """Keeps the valid samples of the last `memory_s`, and never fewer than a trend needs."""

    def __init__(self, memory_s: float) -> None:
        self.repeats = 0
        self.changed_at = -math.inf
        self._memory_s = memory_s
        self._last_valid = math.inf
        self._change = 0.0
        self._reversals = 0.0
        self._ties = 0.0
        self._noisy = False
        self._bends: deque[float] = deque(maxlen=_NOISE_MEMORY)
        """How much each rise differed from the next. A lag bends little, and filtered noise much."""
        self._bent_at = -math.inf
        self.restart()

    def restart(self) -> None:
        """Forget the samples, but not the noise: a new connection does not thaw a frozen sensor."""
        self.time = -math.inf
        self.value = math.nan
        """The latest reading, NaN if it was invalid."""
        self.count = 0
        self.longest_gap_s = 0.0
        self._samples: deque[tuple[float, float]] = deque()

    def add(self, time: float, value: float) -> None:
        if self.count:
            self.longest_gap_s = max(self.longest_gap_s, time - self.time)
        if math.isfinite(value):
            self._note_change(time, value - self._last_valid)
            self._last_valid = value
            self._samples.append((time, value))
            while len(self._samples) > MIN_TREND_SAMPLES and self._samples[1][0] < time - self._memory_s:
                self._samples.popleft()
        else:
            value = math.nan
        self.time, self.value = time, value
        self.count += 1

    def _note_change(self, time: float, change: float) -> None:
        self._reversals += ((change * self._change < 0) - self._reversals) / _NOISE_MEMORY
        self._ties += ((change == 0) - self._ties) / _NOISE_MEMORY
        if change == 0:
            self.repeats += 1
        else:
            # White noise turns round at two samples in three, and hardly ever repeats a value.
            self._noisy = self._reversals > 0.3 and self._ties < 0.2
            self._change, self.repeats, self.changed_at = change, 0, time

    @property
    def may_be_frozen(self) -> bool:
        """Whether a noisy signal is repeating itself. Zero does not count: many signals are clipped there."""
        return self._noisy and self.repeats > 0 and self.value != 0

    def recent(self, span_s: float) -> list[tuple[float, float]]:
        """The samples of the last `span_s`, oldest first, or the last few of a slow signal."""
        chosen: list[tuple[float, float]] = []
        for sample in reversed(self._samples):
            if sample[0] < self.time - span_s and len(chosen) >= MIN_TREND_SAMPLES:
                break
            chosen.append(sample)
        return chosen[::-1]

    def level(self, span_s: float) -> float:
        """The median over the last `span_s`."""
        values = [value for time, value in self._samples if time >= self.time - span_s]
        return median(values) if values else math.nan

    def largest_change(self, span_s: float) -> float:
        """From one sample to the next, over the last `span_s`."""
        return max((abs(b - a) for (_, a), (_, b) in pairwise(self.recent(span_s))), default=0.0)

    def slope(self, span_s: float) -> tuple[float, float]:
        """The least-squares slope per second over the last `span_s`, and its standard error."""
        samples = self.recent(span_s)
        if len(samples) < 3 or samples[0][0] == samples[-1][0]:
            return 0.0, math.inf
        mean_time, mean_value = _centre(samples)
        centred = [(time - mean_time, value - mean_value) for time, value in samples]
        spread = sum(time * time for time, _ in centred)
        slope = sum(time * value for time, value in centred) / spread
        residual = sum((value - slope * time) * (value - slope * time) for time, value in centred)
        return slope, math.sqrt(residual / (len(samples) - 2) / spread)

    def straight_ahead(self, span_s: float, ahead_s: float) -> float:
        """The value `ahead_s` from now, if the part of the slope that noise cannot explain goes on."""
        slope, error = self.slope(span_s)
        return self.value + math.copysign(max(abs(slope) - 2 * error, 0.0), slope) * ahead_s

    def levelling_off(self, span_s: float, since: float, *, is_cut_short: bool = False) -> float | None:
        """The value one span from now, for a lag that answers a move made at the time `since`.

        A first-order lag changes by the same factor less in each third of the span, and so it goes on.
        None unless the whole span lies after the move and shows a clear trend. The noise of a filtered sensor
        looks like one for seconds at a time, so as much as that wanders is taken off. A span that
        `is_cut_short` tells nothing of that.
        """
        samples = self.recent(span_s)
        third = len(samples) // 3
        if len(samples) < MIN_TREND_SAMPLES or samples[0][0] < since:
            return None
        first, second, last = (_centre(samples[len(samples) - n * third :][:third])[1] for n in (3, 2, 1))
        earlier, later = second - first, last - second
        if not is_cut_short and self.time - self._bent_at >= span_s / 3:
            self._bends.append(abs(later - earlier))
            self._bent_at = self.time
        if earlier * later <= 0 or (rise := abs(earlier) - WANDER * median(self._bends or [math.inf])) <= 0:
            return None
        slope, error = self.slope(span_s)
        if abs(slope) < 4 * error:
            return None
        decay = min(later / earlier, 1.0)
        return last + math.copysign(rise, earlier) * decay * sum(decay**n for n in range(1, 5))


def _centre(samples: list[tuple[float, float]]) -> tuple[float, float]:
    return sum(time for time, _ in samples) / len(samples), sum(value for _, value in samples) / len(samples)
