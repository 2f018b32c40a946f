"""The units of a table's columns. Nothing is converted but time."""

import re
from collections.abc import Mapping

from drivers.files.errors import InputError
from drivers.files.units import agree, canonical
from drivers.files.units import is_known as has_spellings

__all__ = [
    "agree",
    "canonical",
    "check_units",
    "has_spellings",
    "is_known",
    "is_share",
    "is_time",
    "seconds_in",
]

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_TIME_SPELLINGS = {
    "s": r"(?:s|ss|secs?|sek|seconds?|sekunden?)[,:]?(?:ms|msecs?|millis|milliseconds?|f+|x+|0+|us|sss)?",
    "ms": r"millis|millisecs?|msecs|msek|millisekunden?",
    "us": r"micros|microsecs?|usecs|mikrosekunden?",
    "min": r"mins|minuten",
    "h": r"hrs|stunden?",
}
"""Without dots, so "sec.ms" and "ss.fff", which are seconds with decimals, stand as "secms" and "ssfff"."""
_FACTOR = re.compile(
    r"(?:(?:mega|[numcdhk])?(?:pa|bar|g|m|l|s|w|wh|j|n|nm|v|a|hz|ohm|mol)|ppm[cv]?|ppb|psi|inhg|mmhg|lbs?|lbf"
    r"|lbf?ft|ftlbf?|b?hph?r?|ps|gal|mph|kph|fsn|afr|°r|degr|rankine|rad|stroke|str|hub|cyc|cycles?|rev|samples?"
    r"|(?:milli|hecto|kilo|mega)?(?:pascal|bar|gram|watt|volt|newton)s?|pounds?\w*|inch\w*|[°%]\w*"
    r"|ticks?|counts?|vol%|%vol)(?:-?[123])?[ag]?"
)


def is_known(unit: str) -> bool:
    """Whether it is surely a unit. One that is not may still be a rare one."""
    parts = canonical(unit).split("/")
    return (
        has_spellings(unit)
        or is_time(unit)
        or all(has_spellings(it) or _FACTOR.fullmatch(it) for it in parts)
    )


def is_time(unit: str) -> bool:
    return _time_unit(unit) in _SECONDS


def is_share(unit: str) -> bool:
    return canonical(unit) in ("%", "1")


def _time_unit(unit: str) -> str:
    plain = canonical(unit)
    return next((it for it, spellings in _TIME_SPELLINGS.items() if re.fullmatch(spellings, plain)), plain)


def seconds_in(unit: str) -> float:
    """A clock is read as seconds, and so is a time without a unit."""
    if ":" in unit or not canonical(unit):
        return 1.0
    if not is_time(unit):
        raise InputError(f'the time is in "{unit}", not in s, ms, µs, min or h')
    return _SECONDS[_time_unit(unit)]


def check_units(
    found: Mapping[str, str], expected: Mapping[str, str], headings: Mapping[str, str]
) -> list[str]:
    """Raises `InputError` where a file's unit is another. Returns a note if the file lacks some."""
    problems = [
        f'"{headings[name]}" is in {unit}, but the campaign has {name} in {expected[name]}; '
        f'convert the column, or if the two are one unit, write unit = "{unit}" in the campaign'
        for name, unit in found.items()
        if not agree(unit, expected.get(name, ""))
    ]
    if problems:
        raise InputError("\n".join(problems))
    unstated = [
        f"{name} (taken to be in {expected[name]})" if expected.get(name) else name
        for name, unit in found.items()
        if not canonical(unit)
    ]
    return [f"no unit was checked for {', '.join(unstated)}: the file gives none"] * bool(unstated)
