"""Commented campaign files to start from."""

from pathlib import Path

from controller.errors import InputError, suggestion

FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def read(name: str) -> str:
    """A campaign file, or for "dbc" the DBC that the `can` template names."""
    if name.lower() == "dbc":
        return (FOLDER / "cell.dbc").read_text(encoding="utf-8")
    if name.lower() not in names():
        raise InputError(f'there is no template "{name}"; ' + suggestion(name, [*names(), "dbc"]))
    return (FOLDER / f"{name.lower()}.toml").read_text(encoding="utf-8")
