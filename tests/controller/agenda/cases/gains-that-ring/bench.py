"""A PI controller on a plant with two lags and a dead time. High gains make it ring."""

import random

RANDOM = random.Random(0)
STEP_S = 0.01


def true(kp, ki):
    output = inner = integral = iae = peak = 0
    delayed = [0] * 15
    for _ in range(800):
        error = 1 - output
        integral += ki * error * STEP_S
        delayed.append(max(-5, min(5, kp * error + integral)))
        inner += STEP_S * (8 * delayed.pop(0) - inner) / 0.6
        output += STEP_S * (inner - output) / 0.15
        iae, peak = iae + abs(error) * STEP_S, max(peak, output)
    return {"iae": iae, "overshoot": 100 * max(0, peak - 1)}


def evaluate(sent):
    iae, overshoot = true(**sent).values()
    return {"iae": iae * (1 + RANDOM.gauss(0, 0.01)), "overshoot": max(0, overshoot + RANDOM.gauss(0, 0.2))}
