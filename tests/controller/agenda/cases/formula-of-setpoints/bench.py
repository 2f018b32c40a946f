import math
import random

R = random.Random(2)


def true(s):
    n, sp, lam, b = s["speed"], s["spark"], s["lam"], s["boost"]
    bmax = min(2.3, 1.15 + (n - 1000) / 1400)
    be = min(b, bmax)  # turbo cannot deliver more
    mbt = 14 + n / 350 - 4 * (be - 1)
    kb = 22 + n / 450 - 13 * (be - 1) * 1.25 + 25 * (1 - lam) - 0.0 * n
    tq = (
        150
        * be
        * (1 - ((n - 3800) / 9000) ** 2)
        * (1 - 0.0011 * (sp - mbt) ** 2)
        * (1 - 1.6 * (lam - 0.88) ** 2)
    )
    return {
        "torque": tq,
        "knock": 0.3 * math.exp(min(3, 0.35 * (sp - kb))),
        "t_exh": 640 + n * 0.03 + 90 * (be - 1) + 5 * (mbt - sp) - 650 * (1 - lam),
        "pmax": 38 * be + 1.6 * sp + 5,
        "n_turbo": 60 + 55 * (be - 1) + n * 0.014,
    }


def evaluate(s):
    sd = {"torque": 0.003, "knock": 0.06, "t_exh": 0.002, "pmax": 0.005, "n_turbo": 0.002}
    return {k: v * (1 + R.gauss(0, sd[k])) for k, v in true(s).items()}
