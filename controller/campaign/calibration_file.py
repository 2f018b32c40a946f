"""Labels from a DCM file or a table: those of the base, or of a calibration that is to be measured."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from controller.campaign import tables
from controller.campaign.actuators import Condition
from controller.campaign.base_tables import TableBase
from drivers.files.dcm import Axis, DcmError, DcmFile, Parameter, reading
from drivers.files.errors import InputError
from drivers.files.tables.binary import START_BYTES
from drivers.files.tables.other_formats import OtherFormat, naming_other_formats

_SHEETS = (".csv", ".tsv", ".xlsx", ".xls", ".ods")


class CalibrationFile:
    """`key` names it in the campaign. Everything here raises `InputError`."""

    def __init__(
        self, key: str, folder: Path, name: str, conditions: Mapping[str, Condition], labels: Collection[str]
    ) -> None:
        """`labels` are all that the campaign seeks in it."""
        self._key, self._name, self._conditions = key, name, conditions
        self._table = TableBase(folder / name, conditions, set(labels))
        try:
            self._dcm = _as_dcm(folder / name)
        except (InputError, DcmError) as error:
            raise self._error(key, error) from error

    def lacks(self, label: str) -> bool:
        """Only a DCM can tell that without reading the label."""
        return self._dcm is not None and label not in self._dcm.labels

    def parameter(
        self, key: str, labels: Sequence[str], axes: Sequence[str | float] | None, further: Mapping[str, Axis]
    ) -> Parameter:
        """With `further` axes, there is a label for each combination of their values, and they become one."""
        if further and not self._dcm:
            axes = [it for it in (self._conditions if axes is None else axes) if it not in further]
        try:
            parts = [
                _from_dcm(self._dcm, it) if self._dcm else self._table.parameter(it, axes) for it in labels
            ]
            return _stacked(parts, further.values()) if further else parts[0]
        except (InputError, DcmError) as error:
            raise self._error(key, error) from error

    def _error(self, key: str, error: Exception) -> InputError:
        if isinstance(error, OtherFormat):
            return InputError(f"{self._key}: {self._name}: {error} or DCM")
        return InputError(f"{key}: {self._name}: {error}")


def _stacked(parts: Sequence[Parameter], further: Iterable[Axis]) -> Parameter:
    first, *others = parts
    for other in others:
        if [it.values for it in other.axes] != [it.values for it in first.axes]:
            raise InputError(f"{other.name} has other breakpoints than {first.name}; a list needs the same")
    values = np.transpose([it.values for it in parts]).ravel().tolist()
    return Parameter(", ".join(it.name for it in parts), [*first.axes, *further], values, first.unit)


def _as_dcm(path: Path) -> DcmFile | None:
    """None for a table. The content tells which it is, unless the name does."""
    if path.suffix.lower() in _SHEETS:
        return None
    raw = tables.read_bytes(path, reading.MAX_BYTES)
    try:
        return DcmFile(raw)
    except reading.NoDcm as error:
        if path.suffix.lower() != ".dcm":
            return None
        with naming_other_formats(raw[:START_BYTES]):
            raise InputError(str(error)) from error


def _from_dcm(dcm: DcmFile, label: str) -> Parameter:
    parameter = dcm.parameter(label)
    if not dcm.has_breakpoints(label):
        raise InputError(f"{label} is no scalar, curve or map")
    if parameter.with_nodes(parameter.nodes) != parameter:
        raise InputError(f"{label} has different values at the same breakpoint, which ECUs read differently")
    return parameter
