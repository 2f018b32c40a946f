"""A model as numbers for model.js. Only these two files know of its inner form."""

import base64
from typing import Any

import numpy as np

from dynotune.desk.model_errors import SIGMAS
from policies.models.committee import KERNELS, BentProcess, Committee
from policies.models.gp import JITTER, LEVEL_LENGTH
from policies.models.surrogate import WIDENING, ChannelModel
from policies.problem import Array

PROBES = 3


class Arrays:
    """Each array is kept once, since most models rest on the same settings."""

    def __init__(self) -> None:
        self._places: dict[bytes, int] = {}

    def add(self, values: Array) -> int:
        return self._places.setdefault(values.astype("<f8").tobytes(), len(self._places))

    @property
    def encoded(self) -> list[str]:
        return [base64.b64encode(it).decode() for it in self._places]


def portable(model: ChannelModel, dimension: int, arrays: Arrays) -> dict[str, Any]:
    """An `AdditiveModel`, with a few of its predictions. A script that cannot repeat them shows nothing."""
    process, warp = model.process, model.warp
    variances = np.asarray(process.feature_variances).tolist()
    probes = np.random.default_rng(0).random((PROBES, dimension))
    with np.errstate(all="ignore"):
        expected = np.column_stack([model.quantile(probes, it) for it in (-SIGMAS, 0, SIGMAS)])
    return {
        "x": arrays.add(process.data.x),
        "y": arrays.add(process.data.y),
        "noise": arrays.add(process.data.noise + process.noise + JITTER * (1 + process.signal)),
        "lengths": np.exp(process.theta[:-3]).tolist(),
        "signal": process.signal,
        "level": variances[0] * process.data.features[0, 0] ** 2,
        "sizes": variances[1 : 1 + process.data.x.shape[1]],
        "choices": list(model.choices.items()),
        "others": [_member(it, arrays) for it in (model.others if isinstance(model, Committee) else ())],
        "growths": list(model.growths.items()),
        "cells": {
            "inputs": process.data.conditions,
            "variance": process.data.level_variance,
            "length": LEVEL_LENGTH,
        },
        "widening": [*WIDENING[:2], model.growth],
        "leastVariance": JITTER,
        "warp": arrays.add(np.array([warp.anchor, warp.knee, warp.centre, warp.spread])),
        "probes": probes.tolist(),
        "expected": arrays.add(expected),
    }


def _member(process: BentProcess, arrays: Arrays) -> dict[str, Any]:
    log_lengths, bends = process.theta[:-3].reshape(2, -1)
    return {
        "kernel": KERNELS.index(process.kernel),
        "lengths": np.exp(log_lengths).tolist(),
        "bends": bends.tolist(),
        "signal": process.signal,
        "plane": process.plane,
        "weights": arrays.add(process.weights),
    }
