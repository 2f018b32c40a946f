"""A study's folder keeps each finished trial in a file of its own, which makes a study resumable."""

import json
import math
from collections.abc import Collection
from pathlib import Path

from drivers.files.errors import InputError
from dynotune.saving import save
from dynotune.studies.trial import Progress, Result, Trial

FORMAT = 1


def prepare(folder: Path) -> None:
    """Find out now, not after the first trial, whether the folder can be made."""
    try:
        (folder / "trials").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error


def path_of(folder: Path, trial: Trial) -> Path:
    """A changed trial gets another file, so it is run anew and the old result stays."""
    name = f"{trial.seed}-{trial.fingerprint()}.json"
    return folder / "trials" / trial.policy_label / trial.problem_label / name


def keep(path: Path, result: Result) -> None:
    measures = {
        name: [value if math.isfinite(value) else None for value in values]
        for name, values in result.progress.measures.items()
    }
    stored = {"format": FORMAT, "cpu_s": result.cpu_s, "points": result.progress.points, "measures": measures}
    save(path, json.dumps(stored).encode())


def recall(path: Path, needed: Collection[str]) -> Result | None:
    """None if the file is missing, garbled or short of a measure, since the trial can be run again."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] > FORMAT:
            raise InputError(f"{path} was written by a later dynotune; upgrade, or choose another --out")
        points = [int(count) for count in stored["points"]]
        measures = {
            name: [math.nan if value is None else float(value) for value in stored["measures"][name]]
            for name in needed
            if name != "cpu_s"
        }
        whole = points and all(len(values) == len(points) for values in measures.values())
        return Result(Progress(points, measures), float(stored["cpu_s"])) if whole else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
