"""A reading such as 9999, which a model or an instrument gives in place of a failure."""

import math
from collections.abc import Mapping, Sequence

from controller.campaign import Campaign
from controller.journal.records import Point
from drivers.bench import PointFailed

CODES = (2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1)
FAR, ABSURD = 3.0, 1000.0
"""A round number is a stand-in at so many times the largest reading so far, and any number at so many."""
ENOUGH = 5
"""Earlier readings, before they show all that a channel does."""
RECENT = 100


def check_for_stand_ins(campaign: Campaign, measured: Mapping[str, float], points: Sequence[Point]) -> None:
    """Raise `PointFailed` if a channel that the search needs is far outside all that it has done so far."""
    for name in measured.keys() & {*campaign.channels}:
        table = campaign.channel_table.get(name)
        if table and (table.valid or table.formula):  # The user has said what it can be.
            continue
        # More readings only widen the range, so what the latest allow needs no look at the rest.
        sign = campaign.sign(name) if name in campaign.objectives else 0.0
        latest = _readings(name, points[-RECENT:])
        if len(latest) >= ENOUGH and not is_stand_in(measured[name], latest, sign):
            continue
        earlier = _readings(name, points)
        if earlier and is_stand_in(measured[name], earlier, sign):
            raise PointFailed(
                f"{name} = {measured[name]:g} is taken for a failure, since all other readings lie from "
                f"{min(earlier):.5g} to {max(earlier):.5g}; if it is true, give channels.{name}.valid"
            )


def _readings(name: str, points: Sequence[Point]) -> list[float]:
    return [it.measured[name] for it in points if it.is_result and name in it.measured]


def is_stand_in(value: float, earlier: Sequence[float], sign: float) -> bool:
    """`sign` is that of an objective, and 0 for another channel."""
    lowest, highest, size = min(earlier), max(earlier), abs(value)
    largest, gap = max(abs(lowest), abs(highest)), max(lowest - value, value - highest)
    is_whole = value == round(value) and not all(it == round(it) for it in earlier[1:] or [0.5])
    if size >= 990 and size > FAR * largest and _is_round(size, is_whole):
        return True
    # What follows would also be true of a sharp optimum, or of a channel that has lain flat so far.
    is_one_sided = lowest > 0 or highest < 0
    has_other_sign = value * lowest <= 0
    is_too_good = (
        is_whole and has_other_sign and sign * value < sign * lowest and gap > (highest - lowest) / 2
    )
    is_absurd = size > ABSURD * largest and (has_other_sign or highest - lowest < largest / 2)
    return is_one_sided and ((is_too_good and len(earlier) > 1) or (is_absurd and len(earlier) >= ENOUGH))


def _is_round(size: float, is_whole: bool) -> bool:
    """All nines, a power of ten or the end of an integer type, perhaps with noise; or one digit and zeros."""
    is_code = any(math.isclose(size, it, rel_tol=2e-3) for it in (10 ** round(math.log10(size)), *CODES))
    return is_code or (is_whole and size == float(f"{size:.1g}"))
