"""Meta-learning of a deep kernel for each channel: Algorithm 12 of Yu's thesis, with its Table 5.1.

The channels' networks share nothing, but they are trained as one batch, which costs little more than one.
The steps are Adam's, and every subset has 20 points where the campaign has as many; Yu takes 10 to 20.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from policies.experience.corpus import Corpus
from policies.experience.mdkl import LEAST_VARIANCE, LOG_THETA_RANGE, NUGGET
from policies.problem import Array, Mask

UPDATES, BATCH, SUBSET = 2000, 10, 20
UNITS = 40
LEARNING_RATE = 1e-3
LEAST_ROWS = 3
"""Two readings are always explained best by no correlation at all."""
_DRAWN_AT_ONCE = 50
_UNCORRELATED = -20.0
"""An exponent at which to stop, since arithmetic on denormal numbers is very slow."""


def learn_mdkl(
    corpus: Corpus, seed: int, progress: Callable[[float], object], updates: int = UPDATES
) -> dict[str, np.ndarray]:
    """The part that `DeepKernel.of` reads. A channel that varies in no campaign is left out."""
    rng = np.random.default_rng(seed)
    tasks = {channel: _instructive(corpus, channel) for channel in range(len(corpus.channels))}
    pools = [_Pool(corpus, channel, rows) for channel, rows in tasks.items() if rows]
    parameters = _initial(len(pools), len(corpus.actuators), rng)
    optimiser = torch.optim.Adam(parameters.values(), LEARNING_RATE, fused=True)
    for done in range(0, updates if pools else 0, _DRAWN_AT_ONCE):
        drawn = zip(*(pool.draw(rng, min(_DRAWN_AT_ONCE, updates - done)) for pool in pools), strict=True)
        for x, y, present in zip(*(torch.from_numpy(np.hstack(it)) for it in drawn), strict=True):
            features = _embed(parameters, x)
            optimiser.zero_grad()
            torch.autograd.backward(features, loss_gradient(features.detach(), y, present) / BATCH)
            optimiser.step()
            parameters["log_theta"].data.clamp_(*LOG_THETA_RANGE)
        progress(done / updates)
    progress(1.0)
    learned = {name: tensor.detach().double().numpy() for name, tensor in parameters.items()}
    return {"channels": np.array([pool.channel for pool in pools], dtype=np.int64), **learned}


def loss_gradient(features: Tensor, y: Tensor, present: Tensor) -> Tensor:
    """Of the negative logarithm of equation 5.4, at the mean and variance that fit best, in the features.

    Features are (subsets, points, units). In closed form it is far quicker than through the factorisation.
    """
    ones = present[..., None].to(y.dtype)
    features = features - features[:, :1]  # So that single precision is spent on the differences.
    squares = (features**2).sum(-1, keepdim=True)
    exponent = torch.baddbmm(squares + squares.mT, features, features.mT, beta=-1, alpha=2)
    correlation = exponent.clamp_(_UNCORRELATED, 0).exp_().mul_(ones * ones.mT)
    precision: Tensor = torch.linalg.inv(correlation + NUGGET * torch.eye(y.shape[1], dtype=y.dtype))
    level = precision @ ones
    residuals = ones * (y[..., None] - level.mT @ y[..., None] / level.sum(1, keepdim=True))
    weights = precision @ residuals
    variance = residuals.mT @ weights / ones.sum(1, keepdim=True) + LEAST_VARIANCE
    pull = (weights * (weights.mT / variance) - precision) * correlation
    return 2 * (pull.sum(-1, keepdim=True) * features - pull @ features)


class _Pool:
    """The campaigns that one channel's subsets are drawn from."""

    def __init__(self, corpus: Corpus, channel: int, tasks: Sequence[np.ndarray]) -> None:
        self.channel = channel
        rows = np.concatenate(tasks)
        self._counts = np.array([len(it) for it in tasks])
        self._starts = self._counts.cumsum() - self._counts
        self._x = corpus.x[rows].astype(np.float32)
        self._y = np.concatenate([_standardised(corpus.y[it, channel]) for it in tasks], dtype=np.float32)

    def draw(self, rng: np.random.Generator, batches: int) -> tuple[np.ndarray, np.ndarray, Mask]:
        """Points (batches, BATCH, SUBSET, actuators), their readings, and which of them are not padding."""
        tasks = rng.integers(len(self._counts), size=(batches, BATCH, 1))
        counts = self._counts[tasks]
        places = np.arange(max(counts.max(), SUBSET))
        chosen = (rng.random((batches, BATCH, len(places))) + (places >= counts)).argsort()[..., :SUBSET]
        present = chosen < counts
        rows = self._starts[tasks] + chosen * present
        return self._x[rows], self._y[rows], present


def _instructive(corpus: Corpus, channel: int) -> list[np.ndarray]:
    return [it for it in corpus.tasks(channel) if len(it) >= LEAST_ROWS and np.ptp(corpus.y[it, channel])]


def _standardised(y: Array) -> Array:
    return np.asarray((y - y.mean()) / y.std())


def _initial(channels: int, inputs: int, rng: np.random.Generator) -> dict[str, Tensor]:
    def uniform(fan_in: int, *shape: int) -> Array:
        return rng.uniform(-(fan_in**-0.5), fan_in**-0.5, (channels, *shape))

    arrays = {
        "first_weights": uniform(inputs, inputs, UNITS),
        "first_biases": uniform(inputs, UNITS),
        "second_weights": uniform(UNITS, UNITS, UNITS),
        "second_biases": uniform(UNITS, UNITS),
        "log_theta": np.zeros((channels, UNITS)),
    }
    return {
        name: torch.tensor(array, dtype=torch.float32, requires_grad=True) for name, array in arrays.items()
    }


def _embed(parameters: dict[str, Tensor], x: Tensor) -> Tensor:
    """`DeepKernel.embed` for points (channels * BATCH, SUBSET, actuators)."""
    values = 2 * x.reshape(-1, BATCH * SUBSET, x.shape[-1]) - 1
    for layer in ("first", "second"):
        biases, weights = parameters[f"{layer}_biases"], parameters[f"{layer}_weights"]
        values = torch.baddbmm(biases[:, None], values, weights).relu()
    return (values * 10 ** (parameters["log_theta"][:, None] / 2)).reshape(*x.shape[:2], UNITS)
