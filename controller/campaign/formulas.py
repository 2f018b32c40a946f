"""Channels that are worked out from others, and from the settings."""

import graphlib
import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from controller.campaign.channels import Channel
from controller.campaign.expressions import Expression
from drivers.files.errors import InputError
from policies.problem import Array

MAX_FORMULAS = 100
_NUDGE = 1e-3
"""The share of an input's standard error over which a formula's slope is taken."""


class Formulas:
    """Those of `[channels]`, each after the ones that it uses. Raises `InputError`."""

    def __init__(self, channels: Mapping[str, Channel], settings: Collection[str]) -> None:
        texts = {name: it.formula for name, it in channels.items() if it.formula is not None}
        if len(texts) > MAX_FORMULAS:
            raise InputError(f"channels: there are more than the limit of {MAX_FORMULAS} formulas")
        parsed = {name: Expression(f"channels.{name}.formula", text) for name, text in texts.items()}
        uses = {name: [it for it in formula.names if it in parsed] for name, formula in parsed.items()}
        try:
            self._formulas = {name: parsed[name] for name in graphlib.TopologicalSorter(uses).static_order()}
        except graphlib.CycleError as error:
            ring = error.args[1][::-1]
            raise InputError(f"{parsed[ring[0]].key}: it depends on itself: {' uses '.join(ring)}") from None
        self._settings = settings
        self._valid = {name: channels[name].valid or (-math.inf, math.inf) for name in parsed}
        self._parts: dict[str, tuple[str, ...]] = {}
        for name, formula in self._formulas.items():
            parts = (part for it in formula.names if it not in settings for part in self.with_parts([it]))
            self._parts[name] = tuple(dict.fromkeys(parts))
        self.inputs = {name: [it for it in parts if it not in parsed] for name, parts in self._parts.items()}
        """For each formula, the measured channels that it rests on, also through other formulas."""
        self.keys = {name: it.key for it in parsed.values() for name in it.names if name not in settings}
        """For each channel that a formula uses, the key of such a formula."""

    def __contains__(self, name: str) -> bool:
        return name in self._formulas

    def __bool__(self) -> bool:
        return bool(self._formulas)

    def with_parts(self, channels: Iterable[str]) -> list[str]:
        """These channels, each after the channels and formulas that it is made of."""
        return list(dict.fromkeys(it for name in channels for it in (*self._parts.get(name, ()), name)))

    def follows_from(self, channel: str, settings: Collection[str]) -> bool:
        """Whether it is a formula that needs only these, and no measurement."""
        parts = self.with_parts([channel])
        return all(it in self and {*self._formulas[it].names} <= {*parts, *settings} for it in parts)

    def values(
        self, known: Mapping[str, Array | float], only: Collection[str] | None = None
    ) -> dict[str, Array]:
        """Each formula whose channels and settings are `known`. It is NaN where it is invalid, as for 0/0."""
        given, found = {name: it for name, it in known.items() if name not in self}, {}
        for name in self._formulas if only is None else self.with_parts(only):
            if (formula := self._formulas.get(name)) and given.keys() >= set(formula.names):
                value, (lowest, highest) = formula.value(given), self._valid[name]
                is_valid = np.isfinite(value) & (value >= lowest) & (value <= highest)
                given[name] = found[name] = np.where(is_valid, value, np.nan)
        return found

    def of_point(
        self, measured: Mapping[str, float], sem: Mapping[str, float], settings: Mapping[str, float]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The means and their standard errors, with each formula worked out anew where its inputs are there.

        The mean of a quotient is not the quotient of the means, and only the second is free of a bias from
        noise. The inputs' errors are taken to be independent.
        """
        means, errors = dict(measured), dict(sem)
        if not self:
            return means, errors
        names = [it for it in self.keys if it in measured and it not in self]
        # Row 0 holds the means, and each further row has one input nudged.
        nudges = _NUDGE * np.eye(len(names) + 1)[1:]
        rows = {it: measured[it] + sem.get(it, 0.0) * nudge for it, nudge in zip(names, nudges, strict=True)}
        for name, values in self.values({**settings, **rows}).items():
            value, *nudged = np.broadcast_to(values, len(names) + 1).tolist()
            error = math.hypot(*(it - value for it in nudged)) / _NUDGE
            is_known = all(it in sem for it in self.inputs[name])
            means[name], errors[name] = value, error if is_known else math.nan
        return _finite(means), _finite(errors)

    def over_time(self, signals: Mapping[str, tuple[Array, Array]]) -> dict[str, tuple[Array, Array]]:
        """From the times and values of channels and settings: each formula's, at every sample of an input."""
        found = {}
        for name, inputs in self.inputs.items():
            sources = {
                it: signals[it] for it in (*inputs, *self._settings) if it in signals and len(signals[it][0])
            }
            if not sources or not sources.keys() >= set(inputs):
                continue
            times = np.unique(np.concatenate([sources[it][0] for it in inputs or sources]))
            times = times[times >= max((sources[it][0][0] for it in inputs), default=-np.inf)]
            latest = {
                it: _valid(values)[np.maximum(own.searchsorted(times, "right") - 1, 0)]
                for it, (own, values) in sources.items()
            }
            if name in (values := self.values(latest, [name])):
                found[name] = times, np.broadcast_to(values[name], times.shape)
        return found


def _valid(values: Array) -> Array:
    """An infinite sample is an invalid one, and must not give 1/inf = 0."""
    return np.where(np.isfinite(values), values, np.nan)


def _finite(values: Mapping[str, float]) -> dict[str, float]:
    return {name: it for name, it in values.items() if math.isfinite(it)}
