"""Commented campaign files to start from."""

from pathlib import Path

from controller.errors import InputError, suggestion

FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def read(name: str) -> str:
    if name.lower() not in names():
        raise InputError(f'there is no template "{name}"; {suggestion(name, names())}')
    return (FOLDER / f"{name.lower()}.toml").read_text(encoding="utf-8")
