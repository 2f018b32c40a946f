import asyncio
import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from drivers.bench import Job, SetupError, Span, TakenOver
from drivers.nodes import Nodes, followed
from drivers.scaling import Scaled

AXES = ([1000, 2000, 3000, 4000], [2, 8, 14])
BASE = np.array([[20.0, 14, 6], [26, 19, 10], [30, 23, 13], [33, 26, 16]])
SPANS = {"speed": Span(1000, 4500, 1500), "load": Span(2, 14, 5), "spark": Span(0, 40, 15, 1.5)}


class Ecu:
    """Fails a write to any node whose first value has not been kept."""

    rounding = 0.0

    def __init__(self, **job):
        self.values = BASE.copy()
        self.job = Job(Path(), SPANS, conditions=("speed", "load"), **job)

    def connect(self, follows=("speed", "load"), axes=AXES):
        nodes = Nodes("spark", "KFZW", axes, follows, Scaled(), self, self.job)
        with contextlib.suppress(StopIteration):  # Nothing in it waits.
            nodes.take_stock().send(None)
        return nodes

    async def read(self, nodes):
        return {node: self.values[node] for node in nodes}

    async def write(self, values):
        for (x, y), value in values.items():
            assert self.job.overwritten.originals["KFZW"][f"{AXES[0][x]}, {AXES[1][y]}"] == BASE[x, y]
            self.values[x, y] = value

    def gives(self, speed, load):
        return RegularGridInterpolator(AXES, self.values)([min(speed, 4000), load])[0]


POINTS = st.fixed_dictionaries(
    {
        "speed": st.integers(4, 18).map(lambda it: it * 250),
        "load": st.integers(2, 14),
        "spark": st.integers(0, 40),
    }
)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(POINTS, st.booleans()), min_size=1, max_size=6))
def test_the_ecu_gives_each_setpoint_on_the_whole_way_and_all_is_put_back_in_steps(way):
    async def run():
        here = {"speed": 1500, "load": 5}
        ecu = Ecu(operating_point=lambda: here)
        nodes = ecu.connect()
        assert await nodes.readback() == pytest.approx(19.75)
        for point, reconnects in way:
            await nodes.set(point)
            for it in (here, point):
                assert ecu.gives(it["speed"], it["load"]) == pytest.approx(point["spark"])
            here = point
            nodes = ecu.connect() if reconnects else nodes
            assert await nodes.readback() == pytest.approx(point["spark"])
        done = False
        while not done:
            before, done = ecu.values.copy(), await nodes.restore()
            assert np.abs(ecu.values - before).max() <= 1.5
        assert (ecu.values == BASE).all()
        assert not ecu.job.overwritten.originals

    asyncio.run(run())


@pytest.mark.parametrize(
    ("follows", "changed"),
    [
        (("speed", "load"), [[2, 0], [2, 1]]),
        (("speed", 14.0), [[2, 2]]),
        (("speed", "all"), [[2, 0], [2, 1], [2, 2]]),
    ],
)
def test_nodes_that_the_engine_has_left_are_put_back(follows, changed):
    ecu = Ecu()
    nodes = ecu.connect(follows)
    for speed in (1500, 3000, 3000):
        asyncio.run(nodes.set({"speed": speed, "load": 5, "spark": 1}))
    assert np.argwhere(ecu.values != BASE).tolist() == changed


def test_nodes_that_a_stuck_engine_still_runs_on_keep_the_setpoint():
    ecu = Ecu(operating_point=lambda: {"speed": 2000, "load": 9})
    nodes = ecu.connect()
    for load, spark in ((9, 5), (8, 5), (8, 6)):
        asyncio.run(nodes.set({"speed": 2000, "load": load, "spark": spark}))
        assert ecu.gives(2000, 9) == pytest.approx(spark)


def test_a_node_that_someone_else_has_changed_shows_and_is_left_alone():
    ecu = Ecu()
    nodes = ecu.connect()
    asyncio.run(nodes.set({"speed": 1500, "load": 5, "spark": 21}))
    ecu.values[1, 1] = 3
    assert asyncio.run(nodes.readback()) == 3
    for act in (nodes.restore, lambda: nodes.set({"speed": 1500, "load": 5, "spark": 22})):
        with pytest.raises(TakenOver, match="KFZW at 2000, 8 from 21 to 3"):
            asyncio.run(act())
    assert ecu.values[:2, :2].tolist() == [[21, 21], [21, 3]]


def test_axes_that_do_not_fit_are_refused():
    ecu = Ecu()
    with pytest.raises(SetupError, match="x axis of KFZW runs from 1000 to 4000, but load runs from 2 to 14"):
        ecu.connect(("load", "speed"))
    with pytest.raises(SetupError, match="has one axis"):
        followed("write.spark", "KLZW", 1, None, ecu.job)
    with pytest.raises(SetupError, match='did you mean "speed"'):
        followed("write.spark", "KLZW", 1, ["sped"], ecu.job)
    asyncio.run(ecu.connect().set({"speed": 1500, "load": 5, "spark": 21}))
    with pytest.raises(SetupError, match="other axes than when it was overwritten"):
        ecu.connect(axes=([1000, 2200, 3000, 4000], AXES[1]))
