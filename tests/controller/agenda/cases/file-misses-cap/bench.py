"""The best dwell rises with the load, but the ECU has one value for all cells."""

import random
from math import exp

RANDOM = random.Random(0)


def true(sent):
    speed, load, soi = sent["speed"], sent["load"], sent["soi"]
    off = sent["dwell"] - (10 + (load - 3) * 2.5)
    return {
        "fuel": speed * load * 0.4 * (1 + 0.0009 * (soi - 6 - speed / 500) ** 2 + 0.0004 * off**2),
        "nox": speed * load * 0.002 * exp(0.07 * (soi - 8) + 0.002 * off**2),
    }


def evaluate(sent):
    return {name: it * (1 + RANDOM.gauss(0, 0.002)) for name, it in true(sent).items()}
