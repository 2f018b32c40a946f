"""The experience file: safetensors, so that reading one never runs code."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy

from policies.experience.corpus import Alignment, Corpus, Mismatch
from policies.policy import SettingError
from policies.problem import Problem

FORMAT = 2
"""Format 1 lacks the prior's bends, and is read as having none."""
LAGS = "lags"
"""The part that says how each channel settled. It may be absent, and only the controller reads it."""
MAX_BYTES = 2_000_000_000
_KIND = "dynotune experience"
_CORPUS_ARRAYS = ("lower", "upper", "x", "y", "task", "rough")

Part = Mapping[str, np.ndarray]


class BadExperience(Exception):
    """The file is missing, damaged, or of a later format."""


@dataclass(frozen=True, eq=False)
class Experience:
    """The logged points, and what each method of learning made of them."""

    corpus: Corpus
    parts: Mapping[str, Part] = field(default_factory=dict)

    def to_bytes(self) -> bytes:
        corpus = self.corpus
        parts = {**self.parts, "corpus": {name: getattr(corpus, name) for name in _CORPUS_ARRAYS}}
        arrays = {
            f"{part}/{name}": np.array(array, order="C")
            for part, it in parts.items()
            for name, array in it.items()
        }
        names = {key: getattr(corpus, key) for key in ("actuators", "channels", "sources")}
        about = json.dumps({**names, "units": dict(corpus.units)})
        header = {"kind": _KIND, "format": str(FORMAT), "about": about, "sha256": _digest(about, arrays)}
        return safetensors.numpy.save(arrays, header)


def read_experience(path: Path) -> Experience:
    """Raises `BadExperience`."""
    header, arrays = _read_safetensors(path)
    if header.get("kind") != _KIND:
        raise BadExperience(f"{path} is no experience file; make one with dynotune learn")
    if header.get("format") not in [str(it) for it in range(1, FORMAT + 1)]:
        raise BadExperience(
            f"{path} has format {header.get('format')}, and this dynotune reads up to {FORMAT}; upgrade it"
        )
    if header.get("sha256") != _digest(header.get("about", ""), arrays):
        raise BadExperience(f"{path} is damaged: its checksum is wrong; copy it again, or learn it again")
    parts: dict[str, dict[str, np.ndarray]] = {}
    for key, array in arrays.items():
        part, _, name = key.partition("/")
        parts.setdefault(part, {})[name] = array
    about, table = json.loads(header["about"]), parts.pop("corpus")
    corpus = Corpus(
        actuators=tuple(about["actuators"]),
        channels=tuple(about["channels"]),
        sources=tuple(about["sources"]),
        units=about["units"],
        holds_maps=False,
        **{name: table[name] for name in _CORPUS_ARRAYS},
    )
    return Experience(corpus, parts)


def open_experience(problem: Problem, name: str) -> tuple[Experience, Alignment]:
    """The file that a policy's `experience` key names, checked against the problem. Raises `SettingError`."""
    path = problem.folder / name
    try:
        experience = read_experience(path)
        return experience, experience.corpus.aligned_with(problem)
    except BadExperience as error:
        raise SettingError("experience", str(error)) from error
    except Mismatch as error:
        raise SettingError("experience", f"{path} does not fit this campaign: {error}") from error


def _read_safetensors(path: Path) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    try:
        if not path.is_file():
            raise BadExperience(f"there is no file {path}; make one with dynotune learn")
        if path.stat().st_size > MAX_BYTES:
            raise BadExperience(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
        with safetensors.safe_open(path, "np") as file:
            names = file.keys()
            return file.metadata() or {}, {name: file.get_tensor(name) for name in names}
    except (OSError, ValueError, TypeError, safetensors.SafetensorError) as error:
        raise BadExperience(
            f"{path} is damaged or is no experience file ({error}); learn it again"
        ) from error


def _digest(about: str, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(about.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()
