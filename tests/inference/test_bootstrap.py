import numpy as np
import pytest

import pywrap_cmr as cmr
from tests.inference.studies import SURVIVED, fit, known_fates, pooled, songbirds


def test_mean_deviance_of_binomials_is_near_its_degrees_of_freedom():
    """With one interval, each simulated study has the same animals at risk: two cells and one rate leave 1 df."""
    survived = SURVIVED[:, :1]
    result = cmr.bootstrap_c_hat(fit("~ 1", known_fates(survived)), 150)
    assert result.deviance == pytest.approx(pooled((0, 1), survived)[2] - pooled((), survived)[2])
    assert result.table.loc[0, "mean_deviance"] == pytest.approx(1, abs=3 * np.sqrt(2 / 150))


def test_animals_counted_three_times_give_about_three():
    data = cmr.CJS.simulate_study([300, 300, 300, 300, 0], {"phi": 0.7, "p": 0.6}, seed=3)
    tripled = cmr.CaptureData(data.frame.assign(freq=3 * data.frame["freq"]))
    single, triple = (cmr.bootstrap_c_hat(cmr.CJS(own).fit("python"), 40) for own in (data, tripled))
    assert triple.c_hat / single.c_hat == pytest.approx(3, rel=0.2)
    assert single.p_value > 0.05 > triple.p_value


def test_the_seed_decides_and_the_number_of_jobs_does_not():
    fitted = cmr.CJS(songbirds()).fit("python")
    one, two, other = (cmr.bootstrap_c_hat(fitted, 4, seed, n_jobs=n) for seed, n in ((5, 1), (5, 2), (6, 1)))
    assert one.replicates.equals(two.replicates) and not one.replicates.equals(other.replicates)


def test_individual_covariates_are_set_aside_or_refused():
    data = songbirds()
    weighed = cmr.CaptureData(data.frame.assign(mass=np.linspace(10, 20, data.n_records)))
    with_mass, without = (cmr.bootstrap_c_hat(cmr.CJS(own).fit("python"), 3) for own in (weighed, data))
    assert with_mass.c_hat == pytest.approx(without.c_hat)
    with pytest.raises(cmr.ModelError, match="individual covariate 'mass'"):
        cmr.bootstrap_c_hat(cmr.CJS(weighed, phi="~ mass").fit("python"))


def test_a_saturated_model_cannot_be_tested():
    with pytest.raises(cmr.ModelError, match="saturated"):
        cmr.bootstrap_c_hat(fit("~ sex * time"), 3)


@pytest.mark.parametrize(
    ("family", "releases", "truth", "options"),
    [
        (cmr.Multistate, dict.fromkeys("AB", (80, 80, 80, 0)), {"s": 0.7, "p": 0.6, "psi": 0.2}, {}),
        (cmr.Dispersal, dict.fromkeys("ABC", (80, 80, 80, 0)), {"s": 0.7, "p": 0.6, "pi": 0.2, "mu": 0.5}, {}),
        (cmr.LiveDead, [200] * 4, {"s": 0.7, "p": 0.6, "r": 0.4, "f": 0.8}, {}),
        (cmr.Recruitment, [200] * 5, {"phi": 0.7, "p": 0.6, "alpha": 0.5}, {"full_age": 2}),
    ],
)
def test_a_true_model_of_any_family_has_a_c_hat_near_one(family, releases, truth, options):
    data = family.simulate_study(releases, truth, seed=1, **options)
    assert 0.5 < cmr.bootstrap_c_hat(family(data, **options).fit("python"), 8, starts=1).c_hat < 1.8
