"""Physical values into and out of the simulated ECU's bytes."""

import functools
import math

import numpy as np

from drivers.files.a2l import Address, Coding


@functools.lru_cache(2**16)
def places(address: Address, size: int) -> tuple[Address, ...]:
    """Those of each byte."""
    return tuple(map(address.plus, range(size)))


def store(memory: dict[Address, int], address: Address, data: bytes) -> None:
    memory.update(zip(places(address, len(data)), data, strict=True))


def get(memory: dict[Address, int], address: Address, coding: Coding) -> float:
    return coding.value(bytes(memory[it] for it in places(address, coding.size)))


def put(memory: dict[Address, int], address: Address, coding: Coding, value: float) -> bool:
    """Say whether the value can be shown. A sensor saturates. Bits beside a mask are set."""
    before = bytes(memory.get(it, 0xFF) for it in places(address, coding.size))
    raw = _raw_for(coding, value)
    store(memory, address, before if raw is None else coding.pack(raw, before))
    return raw is not None


def _raw_for(coding: Coding, value: float) -> float | None:
    (low, high), conversion = coding.raw_range, coding.conversion
    if not math.isfinite(value):
        return (
            math.nan
            if coding.is_float
            else next((int(it) for it, _ in conversion.states if low <= it <= high), None)
        )
    if conversion.curve and not conversion.inverse:
        raws = np.unique(np.linspace(max(low, -(2**15)), min(high, 2**16 - 1), 4096).astype(int)).tolist()
        errors = np.abs([conversion.physical(it) - value for it in raws])
        return None if np.isnan(errors).all() else int(raws[np.nanargmin(errors)])
    raw = min(max(coding.raw(value), low), high)
    for first, last in sorted(conversion.states, reverse=raw > (low + high) / 2):
        if first <= raw <= last:
            raw = int(first - 1 if raw > (low + high) / 2 else last + 1)
    return raw
