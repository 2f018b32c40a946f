"""Each version of the experience file goes on foretelling what it did when it was written."""

from pathlib import Path

import numpy as np
import pytest

from policies.experience import prior
from policies.experience.file import read_experience


@pytest.mark.parametrize(
    ("folder", "bsfc"),
    [("version_1", [294.2559, 240.6334, 249.5743]), ("version_2_experience", [279.5331, 240.5573, 246.6827])],
)
def test_a_stored_prior_foretells_the_same(folder, bsfc):
    experience = read_experience(Path(__file__).parent / folder / "family.experience")
    learned = prior.from_part(experience.parts[prior.PART], 0)
    expected = learned.expect(np.outer([0.1, 0.5, 0.9], np.ones(2)))[0]
    assert learned.warp.inverse(expected) == pytest.approx(bsfc, abs=1e-3)
