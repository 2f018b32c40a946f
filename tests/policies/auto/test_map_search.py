"""Where `auto` measures in a map, on functions whose best map is known."""

import pytest

from tests.policies.auto.test_map_choice import A, B, recommended, told
from tests.support.asking import search

MODES = """
conditions.speed = { values = [1, 2, 3, 4], safe = 1 }
actuators.mode = { choices = [0, 1, 4], safe = 0 }
"""


@pytest.mark.parametrize("limit", ["", "limits.fuel.max = 500"])
@pytest.mark.parametrize(
    ("losses", "best"),
    [
        ({1: [60] * 4, 4: [80, 45, 10, -25]}, [0, 0, 0, 4]),
        ({1: [40, 40, -25, 40], 4: [80] * 4}, [0, 0, 1, 0]),
    ],
)
def test_a_mode_that_loses_in_the_first_cell_is_still_tried_where_it_wins(losses, best, limit):
    def read(x):
        speed, mode, a, b = x
        loss = losses[mode][int(speed) - 1] if mode else 0
        return [200 + loss + 0.3 * (a - 3 - speed) ** 2 + 0.2 * (b - 6) ** 2]

    policy = told(MODES + A + B + limit, read, [], budget=36)
    assert recommended(search(policy, read, first=[1, 0, 5, 5]))[:, 1].tolist() == best
