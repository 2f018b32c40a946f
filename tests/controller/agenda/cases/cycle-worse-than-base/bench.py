"""A diesel. The base gives 4317 g/h and meets both caps; the best calibration gives 4233 g/h."""

import random
from math import exp

RANDOM = random.Random(1)
NOISE = {"fuel": 0.003, "nox": 0.015, "soot": 0.05, "noise": 0.002, "pmax": 0.004, "lam": 0.005}


def true(sent):
    speed, load, egr, boost = sent["speed"], sent["load"], sent["egr"], sent["boost"]
    power = load * speed * 2 / 1200
    early = sent["soi"] - (6 + speed / 500 + load * 0.1)
    more_boost = boost - (1.0 + load * 0.07 + speed / 20000)
    more_rail = sent["rail"] - (400 + speed * 0.2 + load * 25)
    lam = boost * (1 - egr / 100) * 17.5 / (load + 2.5)
    loss = 0.0009 * early**2 + 0.25 * more_boost**2 + 2e-5 * more_rail + 0.0007 * egr
    nox = exp(0.07 * early - 0.055 * egr + 0.0006 * more_rail + 0.3 * more_boost)
    soot = exp(0.035 * egr - 0.0022 * more_rail - 0.03 * early) * (1 + 6 * exp(-(lam - 1.2) * 2.5))
    return {
        "fuel": power * (198 + 160 / load + speed / 400) * (1 + loss + 0.03 * exp(-(lam - 1.2) * 3)),
        "nox": power * (3 + 0.25 * load) * nox,
        "soot": power * 0.012 * soot,
        "noise": 76 + 0.5 * load + 0.35 * early + 0.006 * more_rail + speed / 1000,
        "pmax": 40 * boost + 4.2 * load + 1.3 * sent["soi"],
        "lam": lam,
    }


def evaluate(sent):
    return {name: it * (1 + RANDOM.gauss(0, NOISE[name])) for name, it in true(sent).items()}
