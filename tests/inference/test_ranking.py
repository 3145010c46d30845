import numpy as np
import pandas as pd
import pytest

import pywrap_cmr as cmr


def test_swallow_paper_table_2():
    deviance = [6172.41, 6182.75, 6206.12, 6194.14, 6191.24, 6200.07, 6205.14, 6221.57]
    table = cmr.rank_models(deviance, [55, 50, 40, 46, 48, 44, 42, 34], 3282)
    assert table["model"].tolist() == list(range(8))
    assert table["delta"].tolist() == pytest.approx(
        [0, 0.0090, 2.8125, 3.1571, 4.3755, 4.9739, 5.9357, 5.9835], abs=6e-5
    )
    published = np.array([0.3316, 0.3301, 0.0813, 0.0684, 0.0372, 0.0276, 0.0170, 0.0166])
    assert table["weight"].to_numpy() == pytest.approx(published / published.sum(), abs=1e-4)


@pytest.mark.parametrize(
    ("labels", "k", "aicc", "bold"),
    [
        ("S0 S1 S2 S3 S4", [32, 31, 30, 29, 28], [2495.4, 2494.2, 2492.9, 2496.0, 2494.4], "S4"),
        ("pi0 pi1 pi2 pi3 pi4", [32, 31, 30, 29, 28], [2495.4, 2494.6, 2493.0, 2512.0, 2533.2], "pi2"),
        ("mu0 mu1 mu2 mu3 mu4", [32, 30, 29, 27, 26], [2495.4, 2492.1, 2491.2, 2496.2, 2494.4], "mu2"),
        ("S2 S3 S4", [25, 24, 23], [2487.9, 2488.7, 2488.2], "S4"),
        ("pi1 pi2 pi4", [24, 23, 21], [2490.0, 2488.2, 2529.4], "pi2"),
        ("mu1 mu2 mu4", [24, 23, 20], [2489.4, 2488.2, 2489.9], "mu4"),
    ],
)
def test_gull_paper_tables_5_and_6(labels, k, aicc, bold):
    assert cmr.most_parsimonious(pd.Series(aicc, labels.split()), k) == bold


def test_a_difference_of_exactly_two_is_not_less_and_ties_go_to_the_lower_aicc():
    assert cmr.most_parsimonious([2046.2, 2048.2], [5, 4]) == 0
    assert cmr.most_parsimonious([10, 11.5, 11, np.nan], [5, 4, 4, np.nan]) == 2


def test_qaicc_divides_the_deviance_and_keeps_k():
    table = cmr.rank_models([100, 90], [2, 5], 50, c_hat=2, labels="ab")
    assert table["qaicc"].tolist() == pytest.approx([50 + 4 + 12 / 47, 45 + 10 + 60 / 44])


@pytest.mark.parametrize(
    "arguments", [([1, 2], [1], 9), ([1], [1.5], 9), ([np.nan], [1], 9), ([1], [1], 0), (["a"], [1], 9), ([], [], 9)]
)
def test_bad_numbers_are_refused(arguments):
    with pytest.raises(cmr.ModelError):
        cmr.rank_models(*arguments)
