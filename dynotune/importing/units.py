"""The units of a log's columns. Nothing is converted but time."""

from controller.errors import InputError
from drivers.units import agree, canonical, is_known

__all__ = ["agree", "canonical", "is_known", "seconds_in"]

_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}


def seconds_in(unit: str) -> float:
    if ":" in unit:  # A clock, which is read as seconds.
        return 1.0
    if (factor := _SECONDS.get(canonical(unit))) is None:
        raise InputError(
            f'the time is in "{unit}", not in s, ms, µs, min or h; name another column with '
            "--map time=COLUMN, or take each row as a point with --map time="
        )
    return factor
