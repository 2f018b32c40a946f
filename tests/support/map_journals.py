"""Maps, drift and outliers in run folders written by hand."""

import itertools
from dataclasses import replace

from controller.journal.records import RECHECKS, Kind, Point, Status
from tests.support.journals import write_run

SPEEDS, LOADS = (1000, 2000, 3000), (4, 8)
UNITS = {"speed": "1/min", "load": "bar", "spark": "°CA", "bsfc": "g/kWh", "bmep": "bar", "t_exh": "°C"}
SAFE = {"speed": 1000.0, "spark": 10.0, "lam": 0.9}


def map_campaign(speeds=SPEEDS, loads=LOADS):
    """Without `loads`, it has one axis."""
    return f"""
name = "grid"
budget = 30
[conditions]
speed = {{ values = {list(speeds)}, safe = 1000 }}
{f"load = {{ values = {list(loads)} }}" if loads else ""}
[actuators]
spark = {{ min = -40, max = 40, safe = 10, max_gradient = 8, label = "Zw.Base[0]" }}
lam = {{ min = 0.8, max = 1.2, safe = 0.9 }}
[objectives]
bsfc = "minimize"
[constraints]
{'bmep = { near = "load", within = 0.5 }' if loads else ""}
t_exh = {{ max = 900 }}
[limits]
t_exh = {{ max = 980 }}
[bench.engine]
driver = "simulator"
"""


def spark_at(speed, load=0):
    """Thirds and sevenths need all seventeen digits."""
    return speed / 300 - load / 7


def readings_at(speed, load=0):
    return {"bsfc": 300 + speed / 100 - load, "bmep": load + 0.125, "t_exh": 800 + speed / 100 + load}


def map_points(speeds=SPEEDS, loads=LOADS, *, missing=(), confirmed=True, losses=()):
    """The safe point, a search point in each cell, and its confirmation. `missing` cells are too hot."""
    cells = list(itertools.product(speeds, loads) if loads else zip(speeds))

    def visit(kind, cell):
        setpoints = {"speed": float(cell[0]), "spark": spark_at(*cell), "lam": 1.0}
        measured = readings_at(*cell) | ({"t_exh": 950.0} if cell in missing else {})
        conditions = dict(zip(("speed", "load"), map(float, cell), strict=False))
        return Point(0, kind, setpoints, Status.OK, measured, conditions=conditions)

    points = [
        Point(0, Kind.SEARCH, SAFE, Status.OK, readings_at(1000)),
        *(visit(Kind.SEARCH, it) for it in cells),
    ]
    if repeats := [visit(Kind.CONFIRM, it) for it in cells if confirmed and it not in missing]:
        memo = {"round": [], "losses": [[cells.index(cell), loss] for cell, loss in dict(losses).items()]}
        points += [replace(repeats[0], memo=memo), *repeats[1:]]
    return numbered(points)


def write_map(folder, speeds=SPEEDS, loads=LOADS, *, confirmed=True, **options):
    points = map_points(speeds, loads, confirmed=confirmed, **options)
    state = "finished" if confirmed else "interrupted"
    return write_run(folder, points, map_campaign(speeds, loads), units=UNITS, state=state)


def write_cycle(folder, cap, **facts):
    """The mean of nox is 20 / 3 + 30 / 3 + 40 / 3 = 30, and each degree of spark in a cell adds 10 there."""
    points = map_points(loads=None)
    tried = [
        replace(
            it, setpoints={**it.setpoints, "spark": it.setpoints["spark"] + more, "lam": 1 + more**3 / 200}
        )
        for it in points[1:4]
        for more in (-3, -1, 2, 3)
    ]
    points = numbered([*points[:4], *tried, *points[4:]])
    for index, it in enumerate(points):
        more = it.setpoints["spark"] - spark_at(it.setpoints["speed"])
        nox = 10 + it.setpoints["speed"] / 100 + 10 * more
        points[index] = replace(it, measured={**it.measured, "nox": nox})
    cells = ", ".join(f"{{ speed = {it}, weight = 1 }}" for it in SPEEDS)
    campaign = map_campaign(loads=None).replace(f"values = {list(SPEEDS)}, ", "")
    campaign += f"[cycle]\ncells = [{cells}]\nconstraints.nox = {{ max = {cap} }}\n"
    return write_run(folder, points, campaign, units=UNITS | {"nox": "ppm"}, **facts)


def numbered(points):
    return [replace(point, index=index) for index, point in enumerate(points)]


def with_outlier(points, index, reading):
    """That point's bsfc reads wild, and a last point measures it again."""
    true = points[index]
    remarks = {RECHECKS: index, "channel": "bsfc", "doubted": reading, "expected": true.measured["bsfc"]}
    wild = replace(true, measured={**true.measured, "bsfc": reading})
    recheck = replace(true, index=len(points), kind=Kind.CONFIRM, remarks=remarks)
    return [*points[:index], wild, *points[index + 1 :], recheck]


def with_references(points, share):
    """The first point again after each other one. Its bsfc rises steadily, by that share in all."""
    first, *others = points
    mixed = [first]
    for count, point in enumerate(others, 1):
        bsfc = first.measured["bsfc"] * (1 + share * count / len(others))
        mixed += [point, replace(first, kind=Kind.REFERENCE, measured={**first.measured, "bsfc": bsfc})]
    return numbered(mixed)
