import numpy as np
import pytest

from simulators.suites.peaks import PEAKS


def test_the_heights_are_those_in_the_thesis():
    corners = np.array([[2.5, 2.5], [2.5, 5.5], [5.5, 5.5], [4, 4]])
    assert PEAKS["tf3"].function(corners) == pytest.approx([7, 6.5, 6, 2])
    assert PEAKS["tf1"].function(np.array([[1], [4 + 1e-9], [7]])) == pytest.approx([1, 2, 2])
    assert PEAKS["tf2"].parts[0][[0, -1]].ravel() == pytest.approx([0, 3.23, 5, 0], abs=0.01)


def test_the_targets_are_the_worst_cases_of_the_three_best_centres():
    peaks = PEAKS["tf1"]
    assert sum(map(len, peaks.parts)) == 100
    for centre, part in zip((2.5, 5.5, 4), peaks.parts, strict=True):
        for tolerance, worst in part:
            box = centre + (1 - 1e-9) * tolerance * np.linspace(-1, 1, 101)[:, None]
            assert peaks.function(box).min() == pytest.approx(worst)
