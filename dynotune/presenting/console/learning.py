"""From run folders to an experience file."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress

from controller.journal import FILE_NAME
from controller.results.copies import is_copied_into
from controller.results.run import Run, open_run
from controller.results.sources import source_of
from controller.rig.settling.experience import lags_of
from drivers.files.errors import InputError
from dynotune.extras import missing_extra
from dynotune.presenting.console.layout import table
from dynotune.saving import save
from policies.experience.corpus import Corpus, Mismatch, Source

if TYPE_CHECKING:
    from policies.learning.holdout import Errors

LEAST_POINTS = 3
CLEAR_GAIN = 0.8
"""Experience helps if it leaves at most this share of the error."""


def require_extra() -> None:
    if not (find_spec("torch") and find_spec("gpytorch")):
        raise missing_extra("learn", "learning")


def learn_from(folders: Sequence[Path], out: Path) -> str:
    """Write the experience file, and return an account of it. Raises `InputError`."""
    require_extra()
    if out.is_dir():
        raise InputError(f"--out {out} is a folder; name the file to write")
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        sources = _sources(bar.track(_runs(folders), description="Reading"))
        corpus = _corpus(list(sources.values()))
        lags = lags_of(map(open_run, bar.track(list(sources), description="Fitting lags")))
        task = bar.add_task("Learning", total=1.0)
        from policies.learning.experience import learn

        experience, checks = learn(
            corpus, progress=lambda share: bar.update(task, completed=share), lags=lags
        )
    save(out, experience.to_bytes())
    return "\n\n".join(
        [
            f"Learned from {len(corpus.x)} points of {len(corpus.sources)} campaign(s).",
            _describe(checks, corpus.units),
            "To use it, put this in the next campaign file, with the path relative to that file:",
            f'[policy]\nexperience = "{out.as_posix()}"',
        ]
    )


def _runs(folders: Sequence[Path]) -> list[Path]:
    """Each run once. A folder of runs stands for all of them, since a command line holds only so many."""

    def expanded() -> Iterator[Path]:
        for folder in folders:
            inside = [] if (folder / FILE_NAME).exists() else sorted(folder.glob(f"*/{FILE_NAME}"))
            yield from [journal.parent for journal in inside] or [folder]

    return list({folder.resolve(): folder for folder in expanded()}.values())


def _sources(folders: Iterable[Path]) -> dict[Path, Source]:
    """A run that another began with would count twice, and make the engines seem more alike than they are."""
    sources, heirs = dict[Path, Source](), list[Run]()
    for folder in folders:
        source = source_of(run := open_run(folder))
        heirs += [run] if run.sources else []
        if len(source.evidence.x):
            sources[folder] = source
        else:
            print(f"left out {folder}: it holds no measurement", file=sys.stderr)
    for heir in heirs:
        names = {Path(it["run"]).name for it in heir.sources}
        for folder in [it for it in sources if it.name in names and it != heir.folder]:
            if heir.folder in sources and is_copied_into(open_run(folder), heir):
                print(f"left out {folder}: {heir.folder} holds its points too", file=sys.stderr)
                del sources[folder]
    return sources


def _corpus(sources: Sequence[Source]) -> Corpus:
    if (points := sum(len(source.evidence.x) for source in sources)) < LEAST_POINTS:
        raise InputError(f"the runs hold {points} measured points, and learning needs {LEAST_POINTS} or more")
    try:
        return Corpus.of(sources)
    except Mismatch as error:
        raise InputError(f"{error}; learn from each kind of run apart") from error


def _describe(checks: Mapping[str, "Errors | None"], units: Mapping[str, str]) -> str:
    if not any(checks.values()):
        return "Whether it helps cannot be checked: that takes a second campaign to leave out."
    rows = [("channel", "without", "with", "")]
    for name, errors in checks.items():
        label = f"{name} ({units[name]})" if name in units else name
        if errors is None:
            rows.append((label, "", "", "in one campaign only"))
        else:
            helps = errors.experienced < CLEAR_GAIN * errors.cold
            rows.append(
                (
                    label,
                    f"{errors.cold:.3g}",
                    f"{errors.experienced:.3g}",
                    "helps" if helps else "does not help",
                )
            )
    return (
        f"Leave one campaign out: the median error in its later points, given its first few.\n{table(rows)}"
    )
