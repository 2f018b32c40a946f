"""What the explorer's scripts are told of a run. They predict in the browser, so the file works offline."""

import ast
import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from controller import results
from controller.campaign import Campaign, Constraint
from controller.campaign.expressions import Rule
from controller.guard.quantisation import SLACK
from controller.results import maps
from controller.results.run import Run
from dynotune.desk.model_errors import SIGMAS, JudgedModels
from dynotune.presenting.report.explorer.portable import Arrays, portable
from dynotune.presenting.views.cells import requirements
from dynotune.presenting.views.plots import axis_label
from policies.models.data_range import DataRange

MAX_FRONT = 50
RUG_PLACES = 200


def explorer_data(run: Run, judged: JudgedModels) -> dict[str, Any]:
    """As JSON. The sliders are the models' inputs, then the conditions that are only aimed at."""
    arrays, data = Arrays(), DataRange.of(judged.fit.problem, judged.fit.evidence)
    return {
        "sliders": list(_sliders(run, data)),
        "channels": [_channel(run, judged, name, arrays) for name in judged.models],
        "interlocks": dict(_interlocks(run.campaign)),
        "dataRange": {
            "measured": arrays.add(data.measured),
            "low": data.low.tolist(),
            "high": data.high.tolist(),
            "reach": data.reach,
        },
        "presets": [{"label": label, "values": dict(values)} for label, values in _presets(run)],
        "command": f"dynotune suggest {_quoted(run.folder.as_posix())}",
        "sigmas": SIGMAS,
        "arrays": arrays.encoded,
    }


def _sliders(run: Run, data: DataRange) -> Iterator[dict[str, Any]]:
    campaign = run.campaign
    for axis, (name, actuator) in enumerate(campaign.driven.items()):
        yield {
            "name": name,
            "label": axis_label(run, name),
            "min": actuator.offsets[0],
            "max": actuator.offsets[1],
            "base": actuator.parameter
            and {
                "inputs": actuator.axes,
                "breakpoints": [it.tolist() for it in actuator.parameter.breakpoints],
                "nodes": actuator.parameter.nodes.tolist(),
            },
            "isSentAsOffset": actuator.send == "offset",
            "safe": actuator.safe,
            "choices": actuator.choices,
            "resolution": actuator.resolution,
            "argument": _quoted(f"{name}="),
            "rug": (np.unique((RUG_PLACES * data.measured[:, axis]).round()) / RUG_PLACES).tolist(),
        }
    for name, condition in campaign.conditions.items():
        if name not in campaign.driven:
            low, high = condition.values[0], condition.values[-1]
            yield {"name": name, "label": axis_label(run, name), "min": low, "max": high, "safe": low}


def _channel(run: Run, judged: JudgedModels, name: str, arrays: Arrays) -> dict[str, Any]:
    errors = judged.errors.get(name)
    bounds = [
        {"kind": it.kind, "text": str(it.bounds)}
        | it.bounds.model_dump(include=set(Constraint.model_fields) - {"unit"}, exclude_none=True)
        for it in requirements(run.campaign)
        if it.channel == name
    ]
    return {
        "name": name,
        "unit": run.units.get(name, ""),
        "role": run.campaign.objectives.get(name, "" if bounds else "logged"),
        "grade": errors.grade.name.lower() if errors else "untested",
        "bounds": bounds,
        "model": portable(judged.models[name], judged.fit.problem.dimension, arrays),
    }


def _presets(run: Run) -> Iterator[tuple[str, Mapping[str, float]]]:
    """The explorer opens at the first."""
    campaign, best = run.campaign, run.best()
    if campaign.conditions:
        for cell in run.map():
            if cell.calibration:
                yield maps.describe(cell.conditions), {**cell.calibration.setpoints, **cell.conditions}
    elif chosen := best or results.nearest(campaign, run.points):
        yield (
            f"the {'predicted ' * bool(best.predicted)}result" if best else "the nearest miss",
            chosen.setpoints,
        )
    if len(campaign.objectives) > 1 and not campaign.conditions:
        for number, it in enumerate(results.front(campaign, run.points)[:MAX_FRONT], 1):
            yield f"pick {number} of the front", it.setpoints
    yield "the safe point", {name: it.safe for name, it in campaign.driven.items()}


def _interlocks(campaign: Campaign) -> Iterator[tuple[str, object]]:
    for name, text in campaign.interlocks.items():
        yield f"interlock {name}", _tree(Rule(name, text).tree)
    for name, it in campaign.actuators.items():
        if it.base:  # Its slider spans the offsets, wherever those lead.
            yield f"range of {name}", ["And", ["LtE", it.min - SLACK, name], ["LtE", name, it.max + SLACK]]


def _tree(node: ast.expr) -> object:
    """An interlock that has passed its check, as a name, a number, or `[operator, *operands]`."""
    match node:
        case ast.Name(name):
            return name
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.Call(ast.Name(function), operands):
            return [function, *map(_tree, operands)]
        case ast.Compare(left, operators, rest):
            pairs = zip(operators, [left, *rest], rest, strict=False)
            return ["And", *([type(it).__name__, _tree(a), _tree(b)] for it, a, b in pairs)]
        case ast.BoolOp(operator, operands):
            return [type(operator).__name__, *map(_tree, operands)]
        case ast.BinOp(left, operator, right):
            return [type(operator).__name__, _tree(left), _tree(right)]
        case ast.UnaryOp(operator, operand):
            return [type(operator).__name__, _tree(operand)]
    raise NotImplementedError(ast.unparse(node))


def _quoted(word: str) -> str:
    """For the shell of the machine that writes the report."""
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)
