"""Tells spellings of one unit from different units. Nothing is converted."""

import re
import unicodedata

_SPELLINGS = {
    "°C": "C degC degreeC degreesC celsius degreesCelsius gradC oC",
    "°F": "F degF degreeF degreesF fahrenheit",
    "K": "kelvin",
    "°": "deg degree degrees grad",
    "°CA": "CA CAD degCA °KW gradKW °crank degCrank degCrk",
    "°BTDC": "BTDC dBTDC degBTDC °CABTDC degCABTDC CADBTDC °vOT °KWvOT gradvOT gradKWvOT",
    "°ATDC": "ATDC dATDC degATDC °CAATDC degCAATDC CADATDC °nOT °KWnOT",
    "rpm": "1/min /min min-1 r/min rev/min U/min Upm tr/min",
    "%": "percent pct",
    "Nm": "newtonmetre newtonmeter",
    "bar": "",
    "hPa": "mbar",
    "kPa": "",
    "MPa": "",
    "mg/stroke": "mg/str mg/stk mg/Hub",
    "W": "watt watts",
    "V": "volt volts",
    "l": "litre liter",
    "s": "sec secs second seconds sek sekunden",
    "ms": "msec millisecond milliseconds",
    "us": "usec microsecond microseconds",
    "min": "minute minutes",
    "h": "hr hour hours",
    "d": "day days",
    "g/kWh": "g/kW/h g/kWhr gkW-1h-1",
    "1": "LA lambda λ ratio",
}
_UNSTATED = frozenset({"", "-", "--", "---", "–", "none", "n/a"})
_ANGLES = frozenset({"°ca", "°btdc", "°atdc"})


def _plain(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", unit))
    unit = re.sub(r"[\s.·⋅*^_()\[\]]|-(?!\d)", "", unit.replace("−", "-").replace("μ", "u"))
    # Case is noise, but for milli and mega. In capitals throughout, "MS" or "MBAR" is the small one.
    return re.sub(r"^M(?=Pa|pa|PA|W|J|N|Hz)", "mega", unit).casefold()


_CANONICAL = {
    _plain(it): _plain(unit) for unit, others in _SPELLINGS.items() for it in (unit, *others.split())
}


def canonical(unit: str) -> str:
    """One spelling for each unit, and "" where none is stated."""
    if (plain := _plain(unit)) in _UNSTATED:
        return ""
    return _CANONICAL.get(plain) or "/".join(_CANONICAL.get(part, part) for part in plain.split("/"))


def agree(one: str, other: str) -> bool:
    """A bare degree agrees with any crank angle, but before top dead centre is not after it."""
    pair = {canonical(one), canonical(other)}
    return len(pair) == 1 or "" in pair or (pair - _ANGLES == {"°"}) or (pair <= _ANGLES and "°ca" in pair)


def is_known(unit: str) -> bool:
    return _plain(unit) in _CANONICAL
