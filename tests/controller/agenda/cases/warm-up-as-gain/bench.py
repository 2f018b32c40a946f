"""As the oil warms up, the fuel falls by 2 %. The base is the best calibration, unless `BEST` is changed."""

import itertools
import random
from math import exp

BEST = 3
RANDOM, CALLS = random.Random(0), itertools.count(1)


def true(sent):
    speed = sent["speed"]
    return {"fuel": speed * sent["load"] * 0.4 * (1 + 0.0009 * (sent["soi"] - (BEST + speed / 500)) ** 2)}


def evaluate(sent):
    return {"fuel": true(sent)["fuel"] * (1 + 0.02 * exp(-next(CALLS) / 40)) * (1 + RANDOM.gauss(0, 0.001))}
