"""A cycle for one engine: a base, two caps, and the true optimum, at which both bind.

The labels are two maps on differing axes, a curve over the speed, and a scalar.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, orth
from scipy.optimize import minimize

from benchmarks.engines import campaign_of, engine_of, stepping_text
from controller.campaign import Campaign
from drivers.files.dcm import Axis, Parameter, dcm_text
from drivers.files.dcm.parameter import shares_in

SHAPES = {
    "knocking-cycle": {"spark": (5, 5), "cam": (4, 3), "lam": (3,), "soi": ()},
    "diesel-cycle": {"soi": (5, 5), "rail": (3,), "egr": (4, 3), "vanes": ()},
}
ROOM = 1.03
"""The cap on NOx, over the base's total."""
TIGHT = {"smoke": 0.85, "cov": 0.95}
"""The other cap, over the total at the optimum without it."""
CUT = 0.6
"""The base is made from a calibration with this share of the NOx that the least fuel would give."""
LEAST_GAIN = 0.01
STEP = 1e-4

Maps = Mapping[str, Parameter]


class Cap(NamedTuple):
    weights: np.ndarray
    channel: str
    most: float


class Cycle:
    """The true engine over the job's cells. Settings are arrays (cells, actuators)."""

    def __init__(self, variant: int, job: str) -> None:
        self.campaign: Campaign = campaign_of(job)
        self._engine, self._variant, self._job = engine_of(variant, job), variant, job
        self._places = [
            np.array([it[name] for it in self.campaign.cells]) for name in self.campaign.conditions
        ]
        self._lower, self._upper = np.array([(it.min, it.max) for it in self.campaign.actuators.values()]).T
        self._around = np.array([it.around for it in self.campaign.actuators.values()]).T
        self._bounds = {
            name: it.upper for name, it in (self.campaign.limits | self.campaign.constraints).items()
        }
        self._channels = list(dict.fromkeys(["bsfc", *self.campaign.cycle_constraints, *self._bounds]))

    def read(self, maps: Maps) -> np.ndarray:
        """As an ECU would."""
        return np.column_stack([self._at(maps[name], self._places) for name in self.campaign.actuators])

    def totals(self, settings: np.ndarray) -> dict[str, float]:
        return dict(
            zip(self._channels, (self.campaign.weights @ self._truths(settings)).tolist(), strict=True)
        )

    def on_means(self, caps: Mapping[str, float]) -> list[Cap]:
        return [Cap(np.array(self.campaign.weights), *it) for it in caps.items()]

    def cap(self, weights: np.ndarray, channel: str, share: float, settings: np.ndarray) -> Cap:
        """At this share of the total that these settings have."""
        return Cap(
            weights, channel, share * weights @ self._truths(settings)[:, self._channels.index(channel)]
        )

    def is_kept(self, cap: Cap, settings: np.ndarray) -> bool:
        return bool(self.cap(cap.weights, cap.channel, 1.0, settings).most <= cap.most)

    def meets_every_cell(self, settings: np.ndarray) -> bool:
        truths = dict(zip(self._channels, self._truths(settings).T, strict=True))
        return all((truths[name] <= bound).all() for name, bound in self._bounds.items())

    def made(self) -> tuple[Maps, dict[str, float], float]:
        """The base, the caps, and the least true BSFC."""
        rng, count = np.random.default_rng(self._variant), len(self.campaign.cells)
        middle = np.tile([self._engine.inputs[it].default for it in self.campaign.actuators], (count, 1))
        whole = (self._lower - middle, self._upper - middle)
        terms = np.column_stack([np.ones(count), *self._places])
        flat = [orth(terms[:, : len(it) + 1]) for it in SHAPES[self._job].values()]
        uncapped = self.totals(self._best(middle, flat, whole, []))
        centre = self._best(middle, flat, whole, self.on_means({"nox": CUT * uncapped["nox"]}))
        planes = np.linalg.lstsq(terms, centre, rcond=None)[0]
        for _ in range(1000):
            base = self._base(planes, rng.uniform(-0.8, 0.8, len(self._lower)) * self._around[1], rng)
            totals = self.totals(settings := self.read(base))
            caps = {"nox": round(ROOM * totals["nox"], 3)}
            is_poor = totals["bsfc"] > (1 + LEAST_GAIN) * uncapped["bsfc"] and caps["nox"] < uncapped["nox"]
            if is_poor and self.meets_every_cell(settings) and self._is_clear(base):
                best = self.totals(self.optimum(base, self.on_means(caps)))
                if best["bsfc"] > (1 - LEAST_GAIN) * totals["bsfc"]:
                    continue
                caps |= {it: round(TIGHT[it] * best[it], 3) for it in TIGHT.keys() & best.keys()}
                best = self.totals(self.optimum(base, self.on_means(caps)))
                do_bind = all(abs(best[name] / cap - 1) < 1e-3 for name, cap in caps.items())
                if do_bind and best["bsfc"] < (1 - LEAST_GAIN) * totals["bsfc"]:
                    return base, caps, best["bsfc"]
        raise RuntimeError(f"no base was found for {self._job} {self._variant}")

    def optimum(self, base: Maps, caps: Sequence[Cap]) -> np.ndarray:
        settings, count = self.read(base), len(self.campaign.cells)
        shares = [orth(shares_in(it, self._places[: len(it.axes)], count)) for it in base.values()]
        lower, upper = (
            np.maximum(self._around[0], self._lower - settings),
            np.minimum(self._around[1], self._upper - settings),
        )
        return self._best(settings, shares, (lower, upper), caps)

    def text(self, base: Maps, caps: Mapping[str, float], budget: int, policy: str, folder: Path) -> str:
        """Of the campaign, whose base is written into the folder."""
        (folder / (name := f"{self._job}-{self._variant}.dcm")).write_text(dcm_text(base.values()))
        text = stepping_text(self._variant, budget, policy, self._job).replace("base.dcm", name)
        for channel, cap in caps.items():
            text = re.sub(
                rf"(?m)^constraints\.{channel} = .*", f"constraints.{channel} = {{ max = {cap} }}", text
            )
        return text

    def _truths(self, settings: np.ndarray) -> np.ndarray:
        named = (dict(zip(self.campaign.actuators, it, strict=True)) for it in settings.tolist())
        truths = [self._engine.steady(cell | it) for cell, it in zip(self.campaign.cells, named, strict=True)]
        return np.array([[it[name] for name in self._channels] for it in truths])

    def _at(self, label: Parameter, places: list[np.ndarray]) -> np.ndarray:
        return np.broadcast_to(label.at(*places[: len(label.axes)]), places[0].shape)

    def _base(self, planes: np.ndarray, errors: np.ndarray, rng: np.random.Generator) -> Maps:
        """Planes over the conditions, put off by these errors, with a ripple."""
        base = {}
        for (name, shape), plane, error in zip(SHAPES[self._job].items(), planes.T, errors, strict=True):
            actuator = self.campaign.actuators[name]
            axes = [
                np.linspace(0.95 * it.min(), 1.05 * it.max(), n).round(1)
                for it, n in zip(self._places, shape, strict=False)
            ]
            inputs = [*np.meshgrid(*axes, indexing="ij"), *(it.mean() for it in self._places[len(shape) :])]
            values = (
                plane[0]
                + plane[1] * inputs[0]
                + plane[2] * inputs[1]
                + error * rng.uniform(0.75, 1.25, shape)
            )
            values = np.clip(values, actuator.min, actuator.max).round(3)
            base[name] = Parameter(str(actuator.base), list(map(Axis, axes)), np.ravel(values).tolist())
        return base

    def _is_clear(self, base: Maps) -> bool:
        """Of the limits, wherever a cell has as much load at no more speed."""
        for place in itertools.product(*(np.linspace(it.min(), it.max(), 5) for it in self._places)):
            if not ((self._places[0] <= place[0]) & (self._places[1] >= place[1])).any():
                continue
            settings = {name: float(it.at(*place[: len(it.axes)])) for name, it in base.items()}
            truth = self._engine.steady(dict(zip(self.campaign.conditions, place, strict=True)) | settings)
            if any(it.margin(truth[name]) < 0.02 * it.upper for name, it in self.campaign.limits.items()):
                return False
        return True

    def _best(
        self,
        start: np.ndarray,
        shares: list[np.ndarray],
        room: tuple[np.ndarray, np.ndarray],
        caps: Sequence[Cap],
    ) -> np.ndarray:
        """By SLSQP. The unknowns move the settings along the columns of `shares`."""
        span, weights, moves = (
            np.ptp(self._around, axis=0),
            np.array(self.campaign.weights),
            block_diag(*shares),
        )
        lower, upper = ((it / span).T.ravel() for it in room)
        own, mean = np.eye(len(weights)), weights[None]
        asked = [(own, *it) for it in self._bounds.items()] + [
            (it.weights[None], it.channel, it.most) for it in caps
        ]
        known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def settings_of(z: np.ndarray) -> np.ndarray:
            """SLSQP may step far out of the ranges, where the engine has no value."""
            moved = start + (moves @ z).reshape(start.shape[::-1]).T * span
            return moved.clip(self._lower, self._upper)

        def sums(z: np.ndarray, rows: np.ndarray, channel: str) -> tuple[np.ndarray, np.ndarray]:
            if z.tobytes() not in known:
                x = settings_of(z)
                nudged = np.array([self._truths(x + STEP * it) for it in np.diag(span)])
                known[z.tobytes()] = (at := self._truths(x)), (nudged - at) / STEP
            at, slopes = (it[..., self._channels.index(channel)] for it in known[z.tobytes()])
            return rows @ at, np.hstack([rows * it for it in slopes]) @ moves

        def margins(z: np.ndarray) -> np.ndarray:
            bounded = (1 - sums(z, rows, name)[0] / bound for rows, name, bound in asked)
            return np.concatenate([*bounded, moves @ z - lower, upper - moves @ z])

        found = minimize(
            lambda z: tuple(it[0] / 10 for it in sums(z, mean, "bsfc")),
            np.zeros(moves.shape[1]),
            jac=True,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": margins,
                "jac": lambda z: np.vstack(
                    [*(-sums(z, r, name)[1] / it for r, name, it in asked), moves, -moves]
                ),
            },
            options={"ftol": 1e-5, "maxiter": 60},
        )
        return settings_of(found.x)
