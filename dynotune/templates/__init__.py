"""Commented campaign files to start from."""

from pathlib import Path

from drivers.files.errors import InputError
from drivers.files.spelling import suggestion

FOLDER = Path(__file__).parent
_OWN_KINDS = (".toml", ".py")


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def companions() -> dict[str, Path]:
    """The files that the templates name, by their kind, such as "dbc"."""
    return {path.suffix[1:]: path for path in sorted(FOLDER.glob("*.*")) if path.suffix not in _OWN_KINDS}


def read(name: str) -> str:
    """A campaign file, or one of the `companions`."""
    files = {it: FOLDER / f"{it}.toml" for it in names()} | companions()
    if name.lower() not in files:
        raise InputError(f'there is no template "{name}"; ' + suggestion(name, files))
    return files[name.lower()].read_text(encoding="utf-8")
