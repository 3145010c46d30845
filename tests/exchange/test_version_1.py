"""Files of format version 1, on simulated data. They are never written again: every release must open them.

The numbers are those of the results before they were saved.
"""

from pathlib import Path

import numpy as np
import pytest

import pywrap_cmr as cmr

FOLDER = Path(__file__).with_name("version_1")
EXPECTED = {
    "fit": (
        "Fit",
        [[1.396804, 0.213459], [-0.421374, 0.248455], [0.325004, 0.130806], [0.121093, 0.138794], [0.053864, 0.119941]],
    ),
    "mixed": ("MixedFit", [[4.580911, 0.215045], [1.111617, 0.087441], [0.259484, 0.064469]]),
    "comparison": ("Comparison", [[811.758971, 0.966603], [818.489586, 0.033397]]),
    "staged": (
        "Fit",
        [
            [1.812707, 0.338526],
            [-0.725398, 0.427674],
            [-0.695697, 0.171183],
            [-0.440732, 0.120414],
            [0.664225, 0.174521],
            [1.282177, 0.097637],
        ],
    ),
    "posterior": ("Posterior", [[1.191761, 0.237489], [0.139986, 0.123557]]),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_version_1_file_gives_the_numbers_that_were_saved(name):
    result, (kind, numbers) = cmr.load(FOLDER / f"{name}.cmr"), EXPECTED[name]
    table = result.table[["qaicc", "weight"]].dropna() if name == "comparison" else result.coef[["estimate", "se"]]
    assert type(result).__name__ == kind
    np.testing.assert_allclose(table, numbers, atol=1e-6)


def test_a_version_1_fit_can_be_refitted():
    fit = cmr.load(FOLDER / "fit.cmr")
    assert fit.model.fit("python").neg2loglik == pytest.approx(fit.neg2loglik, abs=1e-5)
