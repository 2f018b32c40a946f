"""What an actuator, a condition or a channel may be called."""

from typing import Annotated

from pydantic import (
    AfterValidator,
)

RESERVED_NAMES = ("index", "kind", "status", "feasible")


def _check_name(name: str) -> str:
    if not name or len(name) > 128 or name != name.strip() or not name.isprintable():
        raise ValueError("a name has 1 to 128 printable characters, and no space at either end")
    if name in RESERVED_NAMES:
        raise ValueError(f'"{name}" is a column of every export; choose another name')
    return name


Name = Annotated[str, AfterValidator(_check_name)]
