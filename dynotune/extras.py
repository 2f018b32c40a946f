"""The optional parts of the package, and how to get one that is missing."""

import sys
from importlib.metadata import requires

from drivers.files.errors import InputError


def missing_extra(extra: str, job: str) -> InputError:
    """The advice names the extra's own packages: on an index, a dynotune would be a stranger's."""
    declared = (line.partition(";") for line in requires("dynotune") or ())
    # Double quotes are the ones that every shell knows.
    packages = [f'"{package.strip()}"' for package, _, marker in declared if f'"{extra}"' in marker]
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return InputError(
        f"{job} needs the extra dynotune[{extra}]: {python} -m pip install {' '.join(packages)}"
    )
