"""Places in a JSON payload, such as `cylinders[0].p_max`."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from drivers.scaling import parse_decimal

FieldPath = tuple[str | int, ...]
"""Keys and list indices. The empty path is the whole payload."""

MAX_DEPTH = 32
MAX_PAYLOAD_BYTES = 256 * 1024

_KEY = r"(?:\\.|[^.\[\]\\])+"
_INDEX = r"\[([0-9]{1,5})\]"
_FIELD = re.compile(rf"(?:{_KEY}|{_INDEX})(?:\.{_KEY}|{_INDEX})*")
_PART = re.compile(rf"({_KEY})|{_INDEX}")


def parse_path(field: str) -> FieldPath:
    """Dots nest, brackets index, and a backslash makes the next character plain. Raises `ValueError`."""
    if not _FIELD.fullmatch(field):
        raise ValueError('write a field as "pedal.percent" or "cylinders[0].p_max"')
    path = tuple(re.sub(r"\\(.)", r"\1", key) if key else int(index) for key, index in _PART.findall(field))
    if len(path) > MAX_DEPTH:
        raise ValueError(f"a field is nested at most {MAX_DEPTH} deep")
    return path


def clash(one: FieldPath, other: FieldPath) -> bool:
    """Whether one payload cannot hold a value of its own at each of the two."""
    for mine, theirs in zip(one, other, strict=False):
        if mine != theirs:
            return type(mine) is not type(theirs)
    return True


def compose(values: Mapping[FieldPath, object]) -> object:
    """The document that holds values whose paths do not clash. Raises `ValueError` for a gap in a list."""
    if () in values:
        return values[()]
    branches: dict[str | int, dict[FieldPath, object]] = {}
    for path, value in values.items():
        branches.setdefault(path[0], {})[path[1:]] = value
    members = {head: compose(branch) for head, branch in branches.items()}
    if all(isinstance(head, str) for head in members):
        return members
    for index in range(len(members)):
        if index not in members:
            raise ValueError(f"nothing fills [{index}] of a list; write it, or give it in constants")
    return [members[index] for index in range(len(members))]


def parse_payload(payload: bytes, *, bare: bool) -> object:
    """The document in a payload, or None if it holds none."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return None
    # Firmware often sends a string's closing NUL, and a unit such as °C in its own code page.
    text = payload.decode("utf-8-sig", errors="replace").removesuffix("\0")
    if bare:
        return text
    try:
        return json.loads(text, parse_int=float, object_pairs_hook=_without_doubles)
    except (ValueError, RecursionError):
        return None


def number_at(document: object, path: FieldPath) -> float | None:
    """None if the document says nothing of this field, and NaN if what it says is no number."""
    for part in path:
        if isinstance(document, dict) and isinstance(part, str):
            if part not in document:
                return None
            document = document[part]
        elif isinstance(document, list) and isinstance(part, int):
            if part >= len(document):
                return None
            document = document[part]
        else:
            return math.nan
    if isinstance(document, str):
        return parse_decimal(document)
    return document if isinstance(document, float) else math.nan


def _without_doubles(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A key that comes twice has no value that can be trusted."""
    members: dict[str, Any] = {}
    for key, value in pairs:
        members[key] = None if key in members else value
    return members
