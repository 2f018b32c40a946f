"""The time and memory of `dynotune check`, for sixty 32 x 32 maps that each have their own axes.

python -m benchmarks.many_maps
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from drivers.files.dcm import Axis, Parameter, dcm_text

MAPS, NODES = 60, 32
CAMPAIGN = """
budget = 500
base.file = "base.dcm"
conditions.speed = { values = [1500, 2500, 3500], safe = 1500, max_step = 250 }
conditions.load = { values = [3, 8, 13], safe = 3, max_step = 1 }
objectives.fuel = "minimize"
bench.engine = { driver = "python", target = "bench.py:evaluate" }
"""


def write_campaign(folder: Path) -> Path:
    rng = np.random.default_rng(0)
    maps = [
        Parameter(
            f"MAP_{number}",
            [Axis(np.sort(rng.uniform(*ends, NODES))) for ends in ((800, 6000), (0, 20))],
            rng.uniform(10, 20, NODES**2),
        )
        for number in range(MAPS)
    ]
    (folder / "base.dcm").write_text(dcm_text(maps))
    (folder / "bench.py").write_text("def evaluate(setpoints): ...")
    actuators = (f'actuators.{it.name.lower()} = {{ base = "{it.name}", min = 0, max = 30 }}' for it in maps)
    (path := folder / "campaign.toml").write_text(CAMPAIGN + "\n".join(actuators))
    return path


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        campaign, began = write_campaign(Path(scratch)), time.perf_counter()
        subprocess.run([sys.executable, "-m", "dynotune", "check", campaign], check=True, capture_output=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = time.perf_counter() - began
    print(f"{seconds:.1f} s, of which {used.ru_utime:.1f} s computing; {used.ru_maxrss / 1024:.0f} MB")
