"""Where a run's page was last served, so that a tab that is still open goes on after a `resume`.

The token is kept with the user's own files. Others may be able to read the run folder.
"""

import contextlib
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_state_path
from pydantic import TypeAdapter, ValidationError


@dataclass(frozen=True)
class Address:
    port: int
    token: str


_ADDRESS = TypeAdapter(Address)


def last_address(folder: Path) -> Address | None:
    try:
        return _ADDRESS.validate_json(_note(folder).read_bytes())
    except (OSError, ValidationError):
        return None


def remember(folder: Path, address: Address) -> None:
    """If that fails, the next session's page gets a new address."""
    with contextlib.suppress(OSError):
        _note(folder).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with open(_note(folder), "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(_ADDRESS.dump_json(address))


def forget(folder: Path) -> None:
    with contextlib.suppress(OSError):
        _note(folder).unlink()


def _note(folder: Path) -> Path:
    name = hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:32]
    return user_state_path("dynotune", appauthor=False) / "pages" / name
