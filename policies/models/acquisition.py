"""What a point is worth, given normal predictions. All in logarithms, so that far-off points still rank."""

import numpy as np
from scipy.special import erfcx, log_ndtr

from policies.problem import Array

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def log_expected_improvement(mean: Array, sd: Array, best: float) -> Array:
    """For minimising. After Ament and others, "Unexpected improvements to expected improvement"."""
    z = (best - mean) / sd
    away = np.minimum(np.abs(z), 1e4)
    # The improvement at -|z| is phi(z) (1 - |z| Phi(-|z|) / phi(z)), and at +|z| it is that plus z.
    below = -0.5 * z * z - _LOG_ROOT_2PI + np.log1p(-away * np.sqrt(np.pi / 2) * erfcx(away / np.sqrt(2)))
    return np.asarray(np.log(sd) + np.logaddexp(below, np.log(np.maximum(z, 1e-300)) - 1e300 * (z <= 0)))


def log_probability_within(mean: Array, sd: Array, lower: float, upper: float) -> Array:
    """That the value lies between two bounds, of which one may be infinite."""
    if lower == -np.inf:
        return log_ndtr((upper - mean) / sd)
    if upper == np.inf:
        return log_ndtr((mean - lower) / sd)
    # Mirrored so that the band lies on the lower tail, where the logarithms keep their precision.
    middle, half = -np.abs((lower + upper) / 2 - mean) / sd, (upper - lower) / 2 / sd
    inner, outer = log_ndtr(middle + half), log_ndtr(middle - half)
    return np.asarray(inner + np.log(np.maximum(-np.expm1(outer - inner), 1e-300)))


def sigmas_within(mean: Array, sd: Array, lower: float, upper: float) -> Array:
    """How many standard deviations the mean is inside the nearer bound; negative outside."""
    return np.asarray(np.minimum(mean - lower, upper - mean) / sd)
