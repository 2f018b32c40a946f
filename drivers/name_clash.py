"""Finds where a user's function would import one of our top-level packages in place of their own file."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

PACKAGES = ("dynotune", "controller", "policies", "drivers", "simulators")
_ROOT = Path(__file__).resolve().parents[1]


def hidden_import(source: str, home: Path) -> str | None:
    """What is wrong with a file or module in `home`, or with what it imports from there. Runs none of it."""
    files = [home / source] if source.endswith(".py") else []
    modules = [it for file in files for it in _imports(file)] if files else [source]
    for module in modules:  # It grows.
        if problem := _hidden_file(module, home):
            return problem
        if not _is_ours(module.partition(".")[0]):
            for file in _sources(home, module):
                if file not in files:
                    files.append(file)
                    modules.extend(_imports(file))
    return None


def hidden_cause(error: BaseException) -> str | None:
    """For what reading the code cannot show, such as an import from a folder that it adds to the path."""
    if isinstance(error, AttributeError) and isinstance(error.obj, ModuleType):
        module = f"{error.obj.__name__}.{error.name}"
    elif isinstance(error, ImportError) and error.name:
        module = error.name
    else:
        return None
    return next(filter(None, (_hidden_file(module, Path(folder)) for folder in sys.path)), None)


def _hidden_file(module: str, home: Path) -> str | None:
    """What is wrong if importing this dotted name from `home` would give ours."""
    package, *inside = module.split(".")
    if not _is_ours(package) or home.resolve() == _ROOT:
        return None
    # A folder that lacks the module may hold documents or a clone of dynotune, and ours is then meant.
    has_module = inside and _source(home / package, inside[0])
    if has_module or (len(inside) < 2 and _source(home, package)) or (home / f"{package}.py").is_file():
        path = home / f"{package}.py" if (home / f"{package}.py").is_file() else home / package
        return (
            f'{path} has the same name as dynotune\'s own package "{package}", which is imported in its '
            "place; rename it, or move it into a package of another name"
        )
    return None


def _is_ours(package: str) -> bool:
    file = getattr(sys.modules.get(package), "__file__", None)
    return package in PACKAGES and file is not None and Path(file).resolve().parents[1] == _ROOT


def _source(folder: Path, name: str) -> Path | None:
    return next((it for it in (folder / name / "__init__.py", folder / f"{name}.py") if it.is_file()), None)


def _sources(home: Path, module: str) -> Iterator[Path]:
    """The files that importing this dotted name runs."""
    for name in module.split("."):
        if path := _source(home, name):
            yield path
        home /= name


def _imports(file: Path) -> Iterator[str]:
    try:
        nodes = ast.walk(ast.parse(file.read_bytes()))
    except (OSError, SyntaxError, ValueError):  # Importing it will say so.
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (it.name for it in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{it.name}" for it in node.names)
