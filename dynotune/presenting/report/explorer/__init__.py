"""What the explorer's scripts are told of a run. They predict in the browser, so the file works offline."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from controller.campaign import Bounds, Campaign, Constraint
from controller.campaign.bounds import FollowingBounds
from controller.campaign.expressions import Rule
from controller.guard.quantisation import SLACK
from controller.results import maps
from controller.results.cycle import CycleResult
from controller.results.run import Run
from controller.results.summary import Summary
from drivers.files.dcm import Parameter
from dynotune.desk.model_errors import SIGMAS, JudgedModels
from dynotune.presenting.report.explorer.portable import Arrays, portable
from dynotune.presenting.report.wording import quoted
from dynotune.presenting.views.cells import requirements
from dynotune.presenting.views.plots import axis_label
from policies.models.data_range import DataRange

MAX_FRONT = 50
RUG_PLACES = 200


def explorer_data(run: Run, summary: Summary, judged: JudgedModels) -> dict[str, Any]:
    """As JSON. The sliders are the models' inputs, then the conditions that are only aimed at."""
    arrays, data = Arrays(), DataRange.of(judged.fit.problem, judged.fit.evidence)
    return {
        "sliders": list(_sliders(run, data)),
        "channels": [_channel(run, summary, judged, name, arrays) for name in judged.models],
        "interlocks": dict(_interlocks(run.campaign)),
        "dataRange": {
            "measured": arrays.add(data.measured),
            "low": data.low.tolist(),
            "high": data.high.tolist(),
            "reach": data.reach,
        },
        "presets": [{"label": label, "values": dict(values)} for label, values in _presets(run, summary)],
        "conditions": list(run.campaign.conditions),
        "command": f"dynotune suggest {quoted(run.folder.as_posix())}",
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
            "base": actuator.parameter and _label(actuator.parameter, actuator.axes or ()),
            "isSentAsOffset": actuator.send == "offset",
            "safe": actuator.safe,
            "choices": actuator.choices,
            "knee": None if name in campaign.conditions else actuator.knee,
            "resolution": actuator.resolution,
            "argument": quoted(f"{name}="),
            "rug": (np.unique((RUG_PLACES * data.measured[:, axis]).round()) / RUG_PLACES).tolist(),
        }
    for name, condition in campaign.conditions.items():
        if name not in campaign.driven:
            low, high = condition.values[0], condition.values[-1]
            yield {
                "name": name,
                "label": axis_label(run, name),
                "min": low,
                "max": high,
                "safe": low,
                "aim": {"argument": quoted(f"{name}="), "cells": condition.values},
            }


def _channel(run: Run, summary: Summary, judged: JudgedModels, name: str, arrays: Arrays) -> dict[str, Any]:
    errors = judged.errors.get(name)
    bounds = [
        {"kind": it.kind, "text": str(it.bounds)}
        | it.bounds.model_dump(include=set(Constraint.model_fields) - {"unit"}, exclude_none=True)
        | _following(it.bounds)
        for it in requirements(run.campaign)
        if it.channel == name
    ]
    caps = [_cap(summary, it, name) for it in summary.cycles.values() if name in it.cycle.caps]
    readings = [it.measured[name] for it in run.points if name in it.measured]
    readings = readings or [
        it.breach.expected for it in run.points if it.breach and it.breach.channel == name
    ]
    return {
        "name": name,
        "caps": caps,
        "readings": [min(readings, default=0), max(readings, default=0)],
        "unit": run.units.get(name, ""),
        "role": run.campaign.objectives.get(
            name, "" if bounds or name in run.campaign.cycle_constraints else "logged"
        ),
        "grade": errors.grade.name.lower() if errors else "untested",
        "bounds": bounds,
        "model": portable(judged.models[name], judged.fit.problem.dimension, arrays),
    }


def _following(bounds: Bounds) -> dict[str, object]:
    sides = bounds.following if isinstance(bounds, FollowingBounds) else {}
    return {side: _label(it.parameter, it.axes) for side, it in sides.items() if it.parameter}


def _label(parameter: Parameter, inputs: Sequence[str | float]) -> dict[str, object]:
    breakpoints = [it.tolist() for it in parameter.breakpoints]
    return {"inputs": inputs, "breakpoints": breakpoints, "nodes": parameter.nodes.tolist()}


def _cap(summary: Summary, result: CycleResult, name: str) -> dict[str, object]:
    """`weights` are each preset's share in the means. The total is `factor` times the mean, over
    `divisor`."""
    cycle, cap, total = result.cycle, result.cycle.caps[name], result.totals.get(name)
    cells = [(it, weight) for it, weight in zip(summary.cells, cycle.weights, strict=True) if it.calibration]
    weights = [weight / (result.covered or 1.0) for _, weight in cells]
    divisors = [own.mean if (own := it.readings.get(cap.divisor or "")) else 0.0 for it, _ in cells]
    return {
        "title": f"{cycle.name or 'cycle'}'s {f'total per {cap.per}' if cap.per else 'mean'}",
        "text": str(cap),
        "min": cap.min,
        "max": cap.max,
        "total": total and total.mean,
        "weights": weights,
        "factor": cycle.factor(name),
        "per": cap.divisor,
        "divisor": float(np.dot(weights, divisors)) if cap.divisor else 1.0,
    }


def _presets(run: Run, summary: Summary) -> Iterator[tuple[str, Mapping[str, float]]]:
    """The explorer opens at the first."""
    campaign, best = run.campaign, summary.best
    for cell in summary.cells:
        if cell.calibration:
            yield maps.describe(cell.conditions), {**cell.calibration.setpoints, **cell.conditions}
    if not summary.cells and (chosen := best or summary.nearest):
        label = f"the {'predicted ' * bool(best.predicted)}result" if best else "the nearest miss"
        yield label, chosen.setpoints
    for it in summary.front[:MAX_FRONT]:
        yield f"point {it.point}, on the front", it.setpoints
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
