"""What an FMU says of itself. Reading it runs none of the FMU's code."""

import math
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from drivers.bench import SetupError
from drivers.files.spelling import short_suggestion

MAX_DESCRIPTION_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 10_000_000_000
_FRACTIONAL = ("Real", "Float32", "Float64")
_WHOLE = ("Integer", "Enumeration", "Boolean", *(f"{u}Int{n}" for u in ("", "U") for n in (8, 16, 32, 64)))


@dataclass(frozen=True)
class Variable:
    """One number of the model, in the model's units."""

    reference: int
    accessor: str
    """How FMI's functions call its type, as in getReal or setInt32."""
    causality: str
    variability: str
    unit: str
    min: float
    max: float

    @property
    def is_whole(self) -> bool:
        return self.accessor not in _FRACTIONAL

    @property
    def can_be_driven(self) -> bool:
        return self.causality == "input" or (self.causality, self.variability) == ("parameter", "tunable")


@dataclass(frozen=True)
class Description:
    name: str
    version: str
    step_s: float | None
    """The step that its maker suggests."""
    _variables: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Raises `SetupError` unless this FMU can run here."""
        try:
            import fmpy
        except ImportError:
            advice = f"{sys.executable} -m pip install fmpy"
            raise SetupError("driver", f"an FMU needs the extra dynotune[fmu]: {advice}") from None
        binaries = _binaries_in(path)
        try:
            model = fmpy.read_model_description(path, validate=False)
            step_s = float(getattr(model.defaultExperiment, "stepSize", None) or 0)
        except Exception as error:  # FMPy raises every kind, a plain Exception too.
            raise SetupError("file", f"the description in {path.name} is broken: {error}") from None
        if model.fmiVersion == "1.0" or model.coSimulation is None:
            kind = "FMI 1" if model.fmiVersion == "1.0" else "not for co-simulation"
            raise SetupError("file", f"{path.name} is {kind}; export it for co-simulation, as FMI 2 or 3")
        here = fmpy.platform if model.fmiVersion == "2.0" else fmpy.platform_tuple
        if here not in binaries:
            has = ", ".join(sorted(binaries)) or "no platform"
            raise SetupError("file", f"{path.name} was built for {has}; export it for {here}")
        variables = {it.name: it for it in model.modelVariables}
        variables |= {alias.name: it for it in model.modelVariables for alias in it.aliases}
        return cls(model.modelName or path.stem, model.fmiVersion, step_s if step_s > 0 else None, variables)

    def variable(self, key: str, name: str) -> Variable:
        """Raises `SetupError` unless it is a single number."""
        if (found := self._variables.get(name)) is None:
            names = [it for it in self._variables if it]
            raise SetupError(key, f'the model has no "{name}"; {short_suggestion(name, names)}')
        if found.dimensions or found.type not in (*_FRACTIONAL, *_WHOLE):
            kind = "an array" if found.dimensions else f"of type {found.type}"
            raise SetupError(key, f"{name} is {kind}; only single numbers and booleans can be used")

        def attribute(name: str) -> Any:
            return getattr(found, name) or getattr(found.declaredType, name, None)

        try:
            low, high = float(attribute("min") or -math.inf), float(attribute("max") or math.inf)
        except ValueError:
            raise SetupError(key, f"the model's min or max of {name} is no number") from None
        accessor = found.type
        if accessor == "Enumeration":
            accessor = "Integer" if self.version == "2.0" else "Int64"
        least, most = _capacity(accessor)
        unit, low, high = attribute("unit") or "", max(low, least), min(high, most)
        return Variable(found.valueReference, accessor, found.causality, found.variability, unit, low, high)


def _capacity(accessor: str) -> tuple[float, float]:
    """Beyond this, a whole number would wrap round without a word."""
    if accessor in _FRACTIONAL:
        return -math.inf, math.inf
    bits = int({"Boolean": "1", "Integer": "32"}.get(accessor) or accessor.partition("Int")[2])
    return (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if accessor.startswith("Int") else (0, 2**bits - 1)


def _binaries_in(path: Path) -> set[str]:
    """The platforms that it holds a program for."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {it.filename: it.file_size for it in archive.infolist()}
    except OSError as error:
        raise SetupError("file", f"cannot read {path}: {error.strerror}") from None
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise SetupError("file", f"{path.name} is no FMU, or is cut short: it is not a ZIP archive") from None
    if "modelDescription.xml" not in members:
        raise SetupError("file", f"{path.name} is no FMU: it has no modelDescription.xml at its top")
    if members["modelDescription.xml"] > MAX_DESCRIPTION_BYTES or sum(members.values()) > MAX_UNPACKED_BYTES:
        raise SetupError("file", f"{path.name} unpacks to over 10 GB, or its description to over 100 MB")
    paths = (name.split("/") for name in members)
    return {parts[1] for parts in paths if len(parts) > 2 and parts[0] == "binaries" and parts[-1]}
