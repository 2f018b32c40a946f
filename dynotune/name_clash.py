"""Says so when a user's file has the name of one of our top-level packages, of which Python loads only one.

Any of those packages may be the hidden one, so this module imports none of them until it has to.
"""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

CORE = ("controller", "policies", "drivers")
PACKAGES = (*CORE, "simulators")
_ROOT = Path(__file__).resolve().parents[1]


def require(packages: Iterable[str]) -> None:
    """Raise `ImportError` if a user's file hides one of these. The file is not run."""
    if problems := [_advice(path, name) for name in packages if (path := _in_place_of(name))]:
        raise ImportError("\n".join(problems))


@contextlib.contextmanager
def explaining(package: str) -> Iterator[None]:
    """For a package that only some campaigns need, so that the others still run beside such a file."""
    from drivers.files.errors import InputError

    try:
        yield
    except InputError as error:
        cause: BaseException = error
        while cause.__context__ and not isinstance(cause, ImportError):
            cause = cause.__context__
        missing = cause.name or "" if isinstance(cause, ImportError) else ""
        if missing.partition(".")[0] == package and (path := _in_place_of(package)):
            raise InputError(_advice(path, package)) from None
        raise


def leave_working_folder() -> None:
    """`python -m` looks there first, and the `dynotune` command does not. Undo that if it does harm."""
    first = Path(sys.path[0]).resolve()
    if first != _ROOT and first == Path.cwd() and any(_in_place_of(name) for name in PACKAGES):
        del sys.path[0]


def watch_script_folder() -> None:
    """The other direction: ours wins over a folder without `__init__.py`, whose modules then seem missing."""
    folder = Path(sys.path[0] if sys.path else "").resolve()
    specs = (PathFinder.find_spec(name, [str(folder)]) for name in PACKAGES)
    if folder != _ROOT and any(spec and not spec.origin for spec in specs):
        sys.meta_path.append(_HiddenModules(folder))


class _HiddenModules:
    """An import finder that is asked last, so it only changes the message of an import that has failed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def find_spec(self, name: str, *_: object) -> None:
        package = name.rpartition(".")[0]
        if package in PACKAGES and PathFinder.find_spec(name, [str(self._folder / package)]):
            raise ImportError(_advice(self._folder / package, package))


def _in_place_of(package: str) -> Path | None:
    if package in sys.modules:
        origin = getattr(sys.modules[package], "__file__", None)
    else:
        origin = spec.origin if (spec := find_spec(package)) else None
    if origin is None or Path(origin).resolve().parent == (_ROOT / package).resolve():
        return None
    return Path(origin).parent if Path(origin).stem == "__init__" else Path(origin)


def _advice(path: Path, package: str) -> str:
    return (
        f'{path} has the same name as dynotune\'s own package "{package}", and Python can load only one '
        "of them; rename it, or move it to another folder"
    )
