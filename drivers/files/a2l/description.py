"""An A2L's measurements and parameters. What is not supported is refused only when it is asked for."""

import copy
from pathlib import Path
from typing import Self

from drivers.files.a2l.coding import Address, Coding, Scalar, coding_of, letter_of, order_of
from drivers.files.a2l.conversions import conversion_of
from drivers.files.a2l.interface import Interface, events_of
from drivers.files.a2l.layouts import Axis, Lookup, Record
from drivers.files.a2l.module import Found, Module
from drivers.files.a2l.segments import Origin, Segments
from drivers.files.a2l.syntax import Block
from drivers.files.a2l.transports import Transport

MAX_POINTS = 1024
_DIMENSIONS = {"VALUE": 0, "VAL_BLK": 0, "CURVE": 1, "MAP": 2}


class Description:
    """Its addresses are those to send over `transport`. Every method raises `A2lError`."""

    def __init__(self, path: Path, module: str | None = None, transport: Transport | None = None) -> None:
        transport = transport or Transport()
        self.module = Module(path, module)
        self._common = self.module.single("MOD_COMMON")
        self._memory = self.module.single("MOD_PAR")
        self._variants = {it.word(0) for it in self.module.single("VARIANT_CODING").all("VAR_CHARACTERISTIC")}
        self._usual_order = "<"
        self.interface = Interface(self.module, transport)
        self.segments = Segments(self._memory, transport)

    def in_order(self, order: str) -> Self:
        """With this byte order, "<" or ">", wherever the file gives none."""
        other = copy.copy(self)
        other._usual_order = order
        return other

    @property
    def epk(self) -> str:
        """The text that names the ECU's software, if the file has one."""
        return str(self._memory.option("EPK"))

    @property
    def epk_address(self) -> Address | None:
        offset = self._memory.whole_option("ADDR_EPK", 2**32 - 1)
        return None if offset is None else self.segments.address(Origin(None, offset))

    def __getitem__(self, name: str) -> Scalar | Lookup:
        found = self.module.locate(name)
        if found.block.kind.endswith("MEASUREMENT"):
            return self._measurement(name, found)
        if not found.block.kind.endswith("CHARACTERISTIC"):
            raise found.block.error("is no measurement, value, curve or map")
        if found.outer.word(0) in self._variants:
            raise found.outer.error("has variants (VARIANT_CODING), which are not supported")
        return self._parameter(name, found)

    def _measurement(self, name: str, found: Found) -> Scalar:
        block = found.block
        coding = self._coding(block, letter_of(block, 2), block.word(3))
        return Scalar(
            name,
            self.segments.address(found.origin.plus((found.element or 0) * coding.size), coding.size),
            coding,
            _unit(block, coding),
            (block.number(6), block.number(7)),
            "" if found.outer.after("READ_WRITE") else "it is a measurement without READ_WRITE",
            is_parameter=False,
            events=events_of(found.outer),
        )

    def _parameter(self, name: str, found: Found) -> Scalar | Lookup:
        block = found.block
        if (shape := block.word(2)) not in _DIMENSIONS:
            raise block.error(f"is of the type {shape[:40]}, which is not supported")
        described = block.all("AXIS_DESCR")
        if len(described) != _DIMENSIONS[shape] or (described and found.element is not None):
            raise block.error(f"is a {shape} with {len(described)} AXIS_DESCR, or an array of them")
        first = 4 if block.kind == "CHARACTERISTIC" else 3  # A type has no address.
        most = {it: axis.whole(3, MAX_POINTS) for it, axis in zip("XY", described, strict=False)}
        record = self._record(found, first, most or {"X": found.length})
        coding = self._coding(block, record.item("FNC_VALUES").letter, block.word(first + 2))
        unit, limits = _unit(block, coding), (block.number(first + 3), block.number(first + 4))
        if not described:
            address = record.values(record.most)((found.element or 0,))
            return Scalar(name, address, coding, unit, limits, _read_only(found), is_parameter=True)
        axes = tuple(
            self._axis(axis, it, record, name, coding.order) for it, axis in zip(most, described, strict=True)
        )
        if not all(axis.most for axis in axes):
            raise block.error("has an axis without points")
        record.most |= {it: axis.most for it, axis in zip(most, axes, strict=True) if axis.fixed}
        return Lookup(name, record.address, coding, unit, limits, _read_only(found), record, axes)

    def _axis(self, block: Block, letter: str, record: Record, owner: str, order: str) -> Axis:
        limits = (block.number(4), block.number(5))
        if (kind := block.word(0)) == "FIX_AXIS":
            coding = self._coding(block, "d", block.word(2))
            points = tuple(coding.conversion.physical(raw) for raw in _fixed_points(block))
            return Axis(coding, _unit(block, coding), limits, points)
        conversion, name = block.word(2), ""
        if kind == "COM_AXIS":
            if (name := block.option("AXIS_PTS_REF")).startswith("THIS."):
                name = owner.rpartition(".")[0] + name.removeprefix("THIS")
            found = self.module.locate(name)
            if "AXIS" not in found.block.kind:
                raise block.error(f'refers to "{name}", which is no axis')
            block, letter, order = found.block, "X", ""
            first = 4 if block.kind == "AXIS_PTS" else 3
            record = self._record(found, first, {"X": block.whole(first + 3, MAX_POINTS)})
            conversion, limits = block.word(first + 2), (block.number(first + 4), block.number(first + 5))
        elif kind != "STD_AXIS":
            raise block.error("is not supported")
        if block.option("DEPOSIT", self._common.option("DEPOSIT")) == "DIFFERENCE":
            raise block.error("is stored as differences (DEPOSIT DIFFERENCE), which is not supported")
        coding = self._coding(block, record.item(f"AXIS_PTS_{letter}").letter, conversion, order)
        return Axis(coding, _unit(block, coding), limits, record=record, name=letter, shared=name)

    def _record(self, found: Found, position: int, most: dict[str, int]) -> Record:
        layout = self.module.find(found.block.word(position), found.block, "RECORD_LAYOUT")
        shift = self._memory.number(it) if (it := self._memory.after("ECU_CALIBRATION_OFFSET")) else 0
        origin = found.origin.plus(int(min(max(shift, -(2**32)), 2**32)))
        self.segments.check_parameter(found.outer, origin)
        return Record(
            layout, self._common, lambda at, size: self.segments.address(origin.plus(at), size), most
        )

    def _coding(self, block: Block, letter: str, conversion: str, order: str = "") -> Coding:
        if not order and not block.after("BYTE_ORDER"):
            order = order_of(self._common, self._usual_order)
        return coding_of(block, letter, order, conversion_of(conversion, block, self.module.find))


def _unit(block: Block, coding: Coding) -> str:
    unit = str(block.option("PHYS_UNIT", coding.conversion.unit)).strip()
    return unit if unit.isprintable() and unit != "-" else ""


def _read_only(found: Found) -> str:
    for block in (found.outer, found.block):
        if (access := block.option("CALIBRATION_ACCESS", "CALIBRATION")) != "CALIBRATION":
            return f"it has CALIBRATION_ACCESS {access}"
        for mark in ("READ_ONLY", "GUARD_RAILS", "DEPENDENT_CHARACTERISTIC"):
            if block.after(mark) or block.all(mark):
                return f"it is marked {mark}"
    return ""


def _fixed_points(block: Block) -> list[float]:
    if at := block.after("FIX_AXIS_PAR"):
        distance: float = 2 ** block.whole(at + 1, 64)
    elif at := block.after("FIX_AXIS_PAR_DIST"):
        distance = block.number(at + 1)
    else:
        return [it.number(n) for it in block.all("FIX_AXIS_PAR_LIST") for n in range(len(it.words))]
    return [block.number(at) + n * distance for n in range(block.whole(at + 2, MAX_POINTS))]
