import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import pywrap_cmr as cmr


def series(mean, sd, error, n=14):
    """Estimates whose variance is exactly that of the process and of sampling together."""
    z = np.linspace(-1, 1, n)
    return cmr.variance_components(mean + np.hypot(sd, error) * z / z.std(ddof=1), error**2 * np.eye(n))


@pytest.fixture(scope="module")
def broods():
    """Of unbalanced years."""
    rng = np.random.default_rng(0)
    year, age, box = rng.integers(12, size=300), rng.integers(1, 6, 300), rng.integers(30, size=300)
    eta = 0.2 * age + rng.normal(0, 0.8, 12)[year]
    frame = pd.DataFrame(
        {"season": year, "age": age, "box": box, "size": rng.normal(6 + eta + rng.normal(size=30)[box])}
    )
    frame = frame.assign(lost=rng.poisson(np.exp(eta - 1)), twice=rng.random(300) < special.expit(eta - 2))
    return frame.assign(year=frame["season"])


def test_the_measures_of_table_2_of_the_owl_paper():
    components = {"clutch": series(5.972, 0.306, 0.2), "adults": series(0.658, 0.108, 0.05)}
    table = cmr.variability(components | {"breeding": series(0.693, 0.1, 0.01)})
    np.testing.assert_allclose(table["cv"], [0.0513, np.nan, np.nan], atol=1e-4)
    np.testing.assert_allclose(table["p_max"][:2], [np.nan, 0.0514], atol=5e-4)
    total = 0.306**2 + 0.2**2
    assert table.loc["clutch", "ucl"] == pytest.approx(np.sqrt(13 * total / stats.chi2.ppf(0.025, 13) - 0.2**2))


def test_a_series_below_1_need_not_be_a_probability():
    row = cmr.variability({"recruits": series(0.4, 0.1, 0.05)}, unbounded="recruits").iloc[0]
    assert row["cv"] == pytest.approx(0.25) and np.isnan(row["p_max"])


def test_mixed_models_are_carried_back_to_the_real_scale(broods):
    fits = {
        "size": cmr.MixedModel("size ~ age + (1 | box) + (1 | season)", broods).fit("python"),
        "lost": cmr.MixedModel("lost ~ age + (1 | season)", broods, "poisson").fit("python"),
        "twice": cmr.MixedModel("twice ~ (1 | season)", broods, "binomial").fit("python"),
    }
    table = cmr.variability(fits, group="season")
    sd = {name: fit.variance_components.set_index("group").loc["season", "sd"] for name, fit in fits.items()}
    assert list(table["scale"]) == ["real", "log", "logit"] and list(table["sd"]) == list(sd.values())
    average = fits["size"].predict_population(broods[["age"]].mean().to_frame().T).iloc[0]
    assert list(table.loc["size", ["mean", "mean_se"]]) == pytest.approx(list(average[["estimate", "se"]]))
    assert table.loc["size", "cv"] == pytest.approx(sd["size"] / average["estimate"])
    assert table.loc["lost", "cv"] == pytest.approx(np.sqrt(np.expm1(sd["lost"] ** 2)))  # that of a log-normal
    logits = stats.norm(fits["twice"].params.item(), sd["twice"])
    first, second = (integrate.quad(lambda x, k=k: special.expit(x) ** k * logits.pdf(x), -30, 30)[0] for k in (1, 2))
    assert table.loc["twice", "p_max"] == pytest.approx((second - first**2) / (first * (1 - first)))


@pytest.mark.filterwarnings("ignore::pywrap_cmr.ModelWarning")
def test_what_has_no_one_variability_is_refused(broods):
    by_box = cmr.MixedModel("size ~ (1 | box)", broods).fit("python")
    slopes = cmr.MixedModel("size ~ age + (1 + age || year)", broods).fit("python")
    for components, message in [
        ({"size": by_box}, "'size' has random effects of 'box'; say which is the year"),
        ({"size": slopes}, "'size' has a random slope"),
        ({"size": broods["size"]}, "'size' is a Series"),
        ([by_box], "takes a dict"),
    ]:
        with pytest.raises(cmr.ModelError, match=message):
            cmr.variability(components)
    with pytest.raises(cmr.ModelError, match="unbounded names 'b'"):
        cmr.variability({"a": series(0.4, 0.1, 0.05)}, unbounded=["b"])


def test_the_average_gives_each_year_one_weight():
    rates, n = np.array([0.01, 0.02, 0.05, 0.08, 0.04]), 100
    with pytest.warns(cmr.ModelWarning, match="biased towards 0"):
        parts = cmr.variance_components(rates, np.diag(rates * (1 - rates) / n), c_hat=1.5)
    assert parts.average == pytest.approx(0.04) and parts.mean < 0.035
    assert parts.average_se == pytest.approx(np.sqrt(1.5 * (rates * (1 - rates) / n).sum()) / 5)
