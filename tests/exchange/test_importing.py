"""Fits that plain R made and saved (colleague.R)."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pywrap_cmr as cmr
from pywrap_cmr import rbridge
from tests.conftest import skip_without_r
from tests.exchange import studies
from tests.exchange.mark_input import MarkInput
from tests.exchange.r_process import rscript

pytestmark = pytest.mark.filterwarnings("ignore::pywrap_cmr.ModelWarning", "error::pywrap_cmr.ValidationWarning")


def made_by(function, folder):
    done = rscript(folder, str(Path(__file__).with_name("colleague.R")), function)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    skip_without_r("marked")
    return made_by("marked_fits", tmp_path_factory.mktemp("marked"))


@pytest.fixture(scope="module")
def lme4(tmp_path_factory):
    skip_without_r("lme4")
    return made_by("lme4_fits", tmp_path_factory.mktemp("lme4"))


@pytest.fixture(scope="module")
def lme4_2(tmp_path_factory):
    skip_without_r("lme4")
    if not rbridge.evaluate("packageVersion('lme4') >= '2.0'")[0]:
        pytest.skip("covariance structures came with lme4 2")
    return made_by("lme4_structures", tmp_path_factory.mktemp("lme4_2"))


@pytest.fixture(scope="module")
def rmark(tmp_path_factory):
    """In MARK's place, its input file's own model is maximised. The dippers get the numbers that MARK prints."""
    skip_without_r("RMark")
    folder = tmp_path_factory.mktemp("rmark")
    studies.live_dead().data.to_csv(folder / "fates.csv")
    for file in made_by("rmark_models", folder).glob("*.txt"):
        stated = MarkInput(file.read_text())
        if file.stem == "dipper":
            results = {"lnl": [666.83766], "beta": [0.2421484, 2.2262658], "real": [0.5602430, 0.9025835]}
        else:
            best = stated.minimum()
            results = {"lnl": [best.fun], "beta": best.x, "real": stated.real(best.x)[0]}
        for name, values in results.items():
            np.savetxt(folder / f"{file.stem}_{name}.csv", values)
    return made_by("rmark_results", folder)


def test_a_marked_fit_gives_its_data_model_and_estimates(marked):
    """Of the 294 dippers, marked leaves out the 39 that were first caught at the last occasion."""
    fit = cmr.from_r(marked / "plain.rds")
    assert (type(fit.model), fit.engine, fit.data.n_animals, fit.notes) == (cmr.CJS, "marked", 255, ())
    assert fit.neg2loglik == pytest.approx(666.8377, abs=1e-3)
    assert fit.estimates("phi")["estimate"].item() == pytest.approx(0.56024, abs=1e-4)
    assert fit.reported_estimates["p"]["estimate"].item() == pytest.approx(0.90258, abs=1e-4)
    np.testing.assert_allclose(fit.bse, fit.reported["se"], rtol=1e-3)
    assert fit.validate()["agrees"].tolist() == [True, True]


@pytest.mark.parametrize("name", ["added", "hidden", "states"])
def test_marked_fits_validate(name, marked):
    table = cmr.from_r(marked / f"{name}.rds").validate()
    assert table["agrees"].all()
    assert abs(table["neg2loglik_difference"][0]) < 1e-6


def test_design_data_that_were_not_saved_come_from_the_design_matrix(marked, tmp_path):
    with pytest.warns(cmr.ModelWarning) as said:
        fit = cmr.from_r(marked / "added.rds")
    assert ["flood" in str(said[0].message), "period in p" in str(said[1].message)] == [True, True]
    phi, p = fit.model.parameters.values()
    assert phi.formula.text == "~ flood + sex + mass"
    assert phi.covariates.query("flood == 1")["time"].tolist() == [1982, 1983]
    assert [rule.as_dict() for rule in p.fix] == [{"time": "1987", "value": 0.9}]
    pd.testing.assert_frame_equal(cmr.load(fit.save(tmp_path / "fit.cmr")).coef, fit.coef)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).reported, fit.reported)


@pytest.mark.parametrize(
    ("package", "name"),
    [
        *(("marked", name) for name in ("wrong_coefficient", "wrong_estimate", "wrong_likelihood", "losses")),
        *(("lme4", name) for name in ("wrong_slope", "wrong_variance", "wrong_odds")),
    ],
)
def test_a_tampered_estimate_is_caught(package, name, request):
    """So is a fit with losses on capture, which marked's hidden-Markov models ignore."""
    with pytest.warns(cmr.ValidationWarning, match="does not hold"):
        fit = cmr.from_r(request.getfixturevalue(package) / f"{name}.rds")
    with pytest.warns(cmr.ValidationWarning):
        assert not fit.validate()["agrees"][0]
    assert "does not hold" in fit.warnings[0]


@pytest.mark.parametrize("name", ["sleep", "herds", "terms", "nested", "crossed", "counts"])
def test_lme4_fits_validate(name, lme4):
    fit, printed = cmr.from_r(lme4 / f"{name}.rds"), pd.read_csv(lme4 / f"{name}.csv")
    assert fit.reported["term"].tolist() == printed.iloc[:, 0].tolist()
    np.testing.assert_allclose(fit.reported[["estimate", "se"]], printed[["Estimate", "Std. Error"]], rtol=1e-6)
    table = fit.validate()
    assert table["agrees"].all()
    assert "python" in table["engine"].tolist()


def test_an_lme4_fit_with_wrong_standard_errors_is_caught(lme4):
    with pytest.warns(cmr.ValidationWarning, match="standard errors disagree"):
        fit = cmr.from_r(lme4 / "wrong_errors.rds")
    with pytest.warns(cmr.ValidationWarning):
        assert not fit.validate()["agrees"][0]


@pytest.mark.parametrize("name", ["us", "diag", "diag_factor", "bars"])
def test_unstructured_and_diagonal_terms_of_lme4_2(name, lme4_2):
    fit, printed = cmr.from_r(lme4_2 / f"{name}.rds"), pd.read_csv(lme4_2 / f"{name}.csv")
    np.testing.assert_allclose(fit.variance_components["sd"].dropna(), printed["sd"], rtol=1e-6)
    assert fit.model.fit("python", reml=True).neg2loglik == pytest.approx(printed["criterion"][0], abs=1e-3)
    assert fit.validate()["agrees"].all()


def test_an_lme4_fit_has_the_published_variances(lme4, tmp_path):
    fit = cmr.from_r(lme4 / "sleep.rds")
    assert (fit.model.formula, fit.reml, fit.data.shape) == ("Reaction ~ Days + (Days | Subject)", True, (180, 3))
    assert fit.neg2loglik == pytest.approx(1743.628, abs=1e-3)
    np.testing.assert_allclose(fit.variance_components["sd"].dropna(), [24.741, 5.922, 25.592], atol=2e-3)
    pd.testing.assert_frame_equal(cmr.load(fit.save(tmp_path / "fit.cmr")).random_effects, fit.random_effects)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("dipper", "CJS"),
        ("binned", "CJS"),
        ("subtracted", "Multistate"),
        ("ducks", "KnownFate"),
        ("burnham", "LiveDead"),
    ],
)
def test_rmark_fits_validate(name, family, rmark):
    fit = cmr.from_r(rmark / f"{name}.rds")
    assert (type(fit.model).__name__, fit.engine) == (family, "RMark")
    assert fit.validate()["agrees"].all()


@pytest.mark.parametrize(("package", "name", "n_young"), [("marked", "bins", 1), ("rmark", "ages", 2)])
def test_a_fit_with_age_bins_is_by_age(package, name, n_young, request):
    fit = cmr.from_r(request.getfixturevalue(package) / f"{name}.rds")
    intercept, older = fit.reported.query("parameter == 'Phi'")["estimate"][:2]
    table = fit.estimates("phi").query("sex == 'Female'" if package == "marked" else "age >= 0")
    assert table["age"].tolist() == list(range(6))
    assert table["estimate"].tolist() == pytest.approx(expit(intercept + older * (np.arange(6) >= n_young)))
    new = fit.predict("phi", {"age": [4], "sex": ["Female"]})["estimate"].item()
    assert new == pytest.approx(expit(intercept + older))


def test_a_marklist_gives_a_comparison_with_its_c_hat(rmark):
    models = cmr.from_r(rmark / "marklist.rds")
    neg2loglik, k = np.array([np.loadtxt(rmark / f"{name}_lnl.csv") for name in ("ages", "years")]), np.array([3, 7])
    assert models.c_hat == models.best.c_hat == 4 and models.holds
    assert models.audit["run"].tolist() == ["ages", "years"]
    assert models.table["qaicc"].tolist() == pytest.approx(neg2loglik / 4 + 2 * k * 426 / (426 - k - 1), abs=1e-3)
    assert models.average("p")["time"].tolist() == list(range(1982, 1988))
    assert cmr.from_r(rmark / "marklist.rds", name="years").k == 7


def test_an_rmark_fit_keeps_its_c_hat(rmark, tmp_path):
    """MARK gives the dippers' survival a standard error of 0.02513."""
    fit = cmr.from_r(rmark / "dipper_overdispersed.rds")
    for copy in (fit, pickle.loads(pickle.dumps(fit)), cmr.load(fit.save(tmp_path / "dipper.cmr"))):
        assert copy.estimates("phi")["se"].tolist() == pytest.approx([2 * 0.02513], abs=1e-4)
    assert fit.with_c_hat(1).reported.equals(fit.reported) and cmr.from_r(rmark / "dipper.rds").c_hat == 1


@pytest.mark.parametrize(
    ("package", "name", "named"),
    [
        ("marked", "other", "marked's MSLD model"),
        ("marked", "unsaved", "warm"),
        ("lme4", "quadrature", "nAGQ = 5"),
        ("lme4_2", "cs", r"covariance structure cs\(\)"),
        ("lme4_2", "equal", "hom = TRUE"),
        ("rmark", "dipper_made", "MARK has not run"),
    ],
)
def test_what_cannot_be_translated_is_named(package, name, named, request):
    with pytest.raises(cmr.ModelError, match=named):
        cmr.from_r(request.getfixturevalue(package) / f"{name}.rds")


def test_a_formula_is_never_evaluated(marked, monkeypatch):
    monkeypatch.chdir(marked)
    assert "file.create" in cmr.from_r("code.rds").notes[0]
    assert not Path("run").exists()


def test_a_workspace_with_several_fits_needs_a_name(marked):
    with pytest.raises(cmr.DataError, match="'plain', 'states'"):
        cmr.from_r(marked / "workspace.RData")
    assert type(cmr.from_r(marked / "workspace.RData", name="states").model) is cmr.Multistate


@pytest.mark.filterwarnings("ignore::pywrap_cmr.CMRWarning")
def test_damaged_files_get_our_errors(marked, tmp_path):
    content, rng, refused = gzip.decompress((marked / "plain.rds").read_bytes()), np.random.default_rng(0), 0
    for trial in range(40):
        damaged = bytearray(content[: rng.integers(len(content))] if trial % 2 else content)
        for position in rng.integers(len(damaged), size=3):
            damaged[position] = rng.integers(256)
        (tmp_path / "fit.rds").write_bytes(damaged)
        try:
            cmr.from_r(tmp_path / "fit.rds")
        except cmr.CMRError:
            refused += 1
    assert refused >= 20
    with pytest.raises(cmr.DataError, match="no file"):
        cmr.from_r(tmp_path / "absent.rds")
