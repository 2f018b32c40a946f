"""What can be wrong with one signal of a message, whichever format defined it."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping

from cantools.database.can import Message, Signal

from drivers.can.signals import bits_of


def remove_flawed(message: Message, known: Mapping[str, str]) -> dict[str, str]:
    """Leave the message its sound signals, and return what is wrong with each of the others.

    `known` has the flaws that only the file's text shows.
    """
    flaws = dict(known)
    for name, problem in _own_flaws(message):
        flaws.setdefault(name, f"{name} {problem}")
    for one, other in _overlaps([it for it in message.signals if it.name not in flaws]):
        problem = f"{one} and {other} are overlapping"
        flaws |= {name: problem for name in (one, other) if name not in flaws}
    while orphans := [
        it for it in message.signals if it.name not in flaws and it.multiplexer_signal in flaws
    ]:
        flaws |= {
            it.name: f"the multiplexer of {it.name} is flawed: {flaws[it.multiplexer_signal or '']}"
            for it in orphans
        }
    message.signals[:] = [it for it in message.signals if it.name not in flaws]
    message.refresh(strict=False)
    return flaws


def _own_flaws(message: Message) -> Iterator[tuple[str, str]]:
    counts = Counter(signal.name for signal in message.signals)
    for signal in message.signals:
        for flawed, problem in (
            (counts[signal.name] > 1, "is defined twice"),
            (signal.length > 64, "is longer than 64 bits"),
            (signal.length <= 64 and not _fits(signal, message), f"does not fit in {message.name}"),
            (not 1e-100 < abs(signal.scale) < 1e100 > abs(signal.offset), "has no usable factor or offset"),
            (signal.is_float and signal.length not in (32, 64), "is a float of neither 32 nor 64 bits"),
            (bool(signal.multiplexer_ids) and signal.multiplexer_signal not in counts, "has no multiplexer"),
        ):
            if flawed:
                yield signal.name, problem


def _fits(signal: Signal, message: Message) -> bool:
    return all(0 <= bit < 8 * message.length for bit in bits_of(signal))


def _overlaps(signals: list[Signal]) -> Iterator[tuple[str, str]]:
    """The pairs that share a bit, and can be in one frame."""
    by_name = {it.name: it for it in signals}
    masks = {it.name: sum(1 << bit for bit in bits_of(it)) for it in signals}
    pages = {it.name: _pages_of(it, by_name) for it in signals}
    for one, other in itertools.combinations(masks, 2):
        if masks[one] & masks[other] and all(
            ids & pages[other].get(it, ids) for it, ids in pages[one].items()
        ):
            yield one, other


def _pages_of(signal: Signal, by_name: Mapping[str, Signal]) -> dict[str, set[int]]:
    """For each multiplexer above the signal, the values that select it."""
    pages: dict[str, set[int]] = {}
    while (name := signal.multiplexer_signal or "") in by_name and name not in pages:
        pages[name], signal = set(signal.multiplexer_ids or ()), by_name[name]
    return pages
