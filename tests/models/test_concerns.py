"""Sound models that are probably not the ones meant get a warning, and ordinary ones get none."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pywrap_cmr as cmr
from tests.engines.awkward import histories

FIRST_YEAR = 1981


@cache
def study(symbols="1", intervals=None):
    rng = np.random.default_rng(0)
    frame = histories(900, symbols, 4, dots=0.03, losses=0.03)
    frame = frame.assign(
        sex=rng.choice(["Female", "Male"], len(frame)),
        plot=rng.choice([1, 2, 3], len(frame)),
        wet=rng.choice([0, 1], len(frame)),
        mass=rng.integers(90, 130, len(frame)),
    )
    return cmr.CaptureData(frame, begin_time=FIRST_YEAR, intervals=intervals, groups=["sex", "plot", "wet"])


def quietly_fitted(model):
    with warnings.catch_warnings():
        warnings.simplefilter("error", cmr.ModelWarning)
        warnings.simplefilter("ignore", cmr.ConvergenceWarning)
        return model.fit("python", starts=1)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ I(time %in% c(2, 3))", r"time %in% c\(2, 3\) is never true: time has 1981, 1982, 1983, 1984, 1985\."),
        ("~ I(sex == 'male')", "never true: sex has Female, Male"),
        ("~ I(sex != 'male' & Age > 0)", 'sex != "male" is always true'),
        ("~ I(Time > 1983)", "never true: Time has 0, 1, 2, 3, 4"),
        ("~ I(Time < 1983 & sex == 'Male')", "Time < 1983 is always true"),
        ("~ ifelse(mass > 0.1, mass, 0)", "always true: mass runs from 90 to 129"),
        ("~ sex:I(time == 1981 & Tsm > 0)", "& Tsm > 0 is never true"),
        ("~ cut(Time, c(-Inf, 1983, Inf))", "makes only one class: Time has 0"),
        ("~ I(time %in% c(1982, 1893))", "lists 1893, which no animal has"),
        ("~ offset(ifelse(sex == 'F', 1, 0))", "never true"),
        ("~ I(time == 1986)", "never true"),
        ("~ sex + plot", r"plot is among groups=.*factor\(plot\).*I\(plot\)"),
        ("~ plot:Time", "one trend over its 3 values"),
    ],
)
def test_a_formula_that_misses_its_aim_is_named_and_the_warning_stays(formula, message):
    with pytest.warns(cmr.ModelWarning, match=message) as caught:
        fit = cmr.CJS(study(), phi=formula).fit("python", starts=1)
    assert fit.warnings == tuple(str(warning.message) for warning in caught)
    assert len(fit.warnings) == 1 and "of phi" in fit.warnings[0] and fit.warnings[0] in fit.summary()


@pytest.mark.parametrize(
    "formula",
    [
        "~ I(time %in% c(1981, 1982, 1986))",
        "~ I(time %in% 1984:2000)",
        "~ I(age %in% c(2, 3, 4, 5, 6, 7))",
        "~ I(Age >= 0 & Age < 2)",
        "~ I((Age >= 2) & (Age <= 99))",
        "~ I(sex == 'Male' | mass > 120) + cut(mass, 3)",
        "~ factor(plot) + wet",
        "~ I(plot) + scale(mass) + poly(plot, 2)",
        "~ sex + I(Time > 99) - I(Time > 99)",
    ],
)
def test_an_ordinary_formula_is_quiet(formula):
    assert not cmr.CJS(study(), phi=formula, p=formula).concerns


def test_a_posterior_keeps_the_warning():
    pytest.importorskip("nutpie")
    with pytest.warns(cmr.CMRWarning):
        posterior = cmr.CJS(study(), p="~ I(sex == 'M')").sample("python", draws=20, warmup=20, progress=False)
    assert "never true" in posterior.warnings[0]


def test_fidelity_without_live_recaptures_points_to_the_reporting_rate():
    truth = {"s": 0.7, "r": 0.3, "f": 1, "p": 0}
    rings = cmr.LiveDead.simulate_study([300] * 4, truth, seed=1)
    for model in (
        cmr.LiveDead(rings, F="~ time"),
        cmr.LiveDead(rings, f="~ 1"),
        cmr.LiveDead(rings).replace(f="~ time"),
    ):
        assert "Brownie" in model.concerns[0]
    quietly_fitted(cmr.LiveDead(rings, r="~ time"))
    quietly_fitted(cmr.LiveDead(cmr.LiveDead.simulate_study([300] * 4, truth | {"p": 0.5}, seed=1), f="~ time"))


def test_columns_that_a_design_variable_hides_are_named():
    frame = histories(200, "1", 4).assign(**{f"td{time}": 7 for time in range(2, 7)})
    (concern,) = cmr.CJS(cmr.CaptureData(frame), p="~ td").concerns
    assert "td2 to td6 are not read" in concern
    assert not cmr.CJS(study(), p="~ td").concerns


@pytest.mark.parametrize("family", [cmr.CJS, cmr.POPAN])
def test_a_skipped_occasion_is_named_until_the_model_allows_for_it(family):
    def skipping(symbol):
        texts = [text[:2] + symbol + text[3:] for text in histories(400, "1", 4)["ch"]]
        return cmr.CaptureData(pd.DataFrame({"ch": [text for text in texts if "1" in text]}), begin_time=FIRST_YEAR)

    (concern,) = family(skipping("0")).concerns
    assert "nothing was caught at time 1983" in concern and "fix={'time': [1983], 'value': 0}" in concern
    for p in ("~ time", cmr.Param(fix={"time": 1983, "value": 0})):
        assert not family(skipping("0"), p=p).concerns
    assert not family(skipping(".")).concerns


def test_a_skipped_occasion_among_live_dead_pairs():
    frame = pd.DataFrame({"ch": ["100010", "100011", "110000", "000010", "100000"], "freq": 10})
    (concern,) = cmr.LiveDead(cmr.CaptureData(frame, layout="live-dead")).concerns
    assert "nothing was caught at time 2," in concern


def test_animals_that_were_never_sexed_because_never_seen_again_are_not_dropped_in_silence():
    """Half of the sexed birds come back, so 20 of the 40 unsexed ones should have."""

    def birds(n_back):
        rows = [("11", "F", 25), ("10", "M", 25), ("11", None, n_back), ("10", None, 40 - n_back)]
        return cmr.CaptureData(pd.DataFrame(rows, columns=["ch", "sex", "freq"]))

    with pytest.raises(cmr.DataError, match=r"1 were seen again.*suggest 20.*allocate_unknown\(data, 'sex'\)"):
        cmr.CJS(birds(1), phi="~ sex").fit("python")
    with pytest.warns(cmr.DataWarning, match="survival too high"):
        birds(1).subset(birds(1).frame["sex"].notna())
    with pytest.raises(cmr.DataError, match="leave such records out"):
        cmr.CJS(birds(18), phi="~ sex").fit("python")
    with warnings.catch_warnings(action="error"):
        assert birds(18).subset(birds(18).frame["sex"].notna()).n_animals == 50


def test_a_settlement_that_cannot_tell_sites_apart_is_named():
    (concern,) = cmr.Dispersal(study("ABC"), mu="~ time + stratum").concerns
    assert "mu" in concern and "equally likely" in concern
    assert not [mu for mu in ("~ 1", "~ tostratum:time") if cmr.Dispersal(study("ABC"), mu=mu).concerns]


SKIPPED = (1, 2, 1, 1, 2)
LENGTHS = pd.DataFrame({"time": FIRST_YEAR + np.cumsum([0, *SKIPPED[:-1]]), "length": SKIPPED})


@pytest.mark.parametrize(
    ("family", "name", "formula"),
    [
        (cmr.Multistate, "psi", "~ 1"),
        (cmr.Multistate, "psi", "~ stratum + Time"),
        (cmr.Multistate, "psi", "~ I(time == 1982)"),
        (cmr.Dispersal, "pi", "~ sex"),
    ],
)
def test_moves_that_share_a_value_over_unequal_intervals_are_named(family, name, formula):
    (concern,) = family(study("ABC", SKIPPED), **{name: formula}).concerns
    assert concern.startswith(name) and "intervals of 1 to 2" in concern and "dot" in concern


@pytest.mark.parametrize(
    ("intervals", "psi"),
    [
        (SKIPPED, "~ stratum + time"),
        (SKIPPED, cmr.Param("~ log(length)", covariates=LENGTHS)),
        (
            SKIPPED,
            cmr.Param(
                fix=[{"time": [1982, 1986], "stratum": a, "tostratum": b, "value": 0.3} for a, b in ("AB", "BA")]
            ),
        ),
        ((2, 2, 2, 2, 2), "~ 1"),
        ((1, 0.96, 1.05, 1, 0.98), "~ 1"),
    ],
)
def test_moves_that_suit_their_intervals_are_quiet(intervals, psi):
    assert not cmr.Multistate(study("AB", intervals), psi=psi).concerns


def test_dots_for_the_skipped_years_give_the_yearly_move():
    """The counts are exact for a move of 0.2 a year, which is 0.32 over two, with no death and every animal seen."""
    counts = {"AAA": 680 * 0.8, "AAB": 680 * 0.2, "ABB": 320 * 0.8, "ABA": 320 * 0.2}
    frame = pd.DataFrame({"ch": [f"{ch[0]}.{ch[1:]}" for ch in counts], "freq": np.round(list(counts.values()))})
    fit = quietly_fitted(cmr.Multistate(cmr.CaptureData(frame), s=cmr.Param(fix=1), p=cmr.Param(fix=1)))
    assert fit.predict("psi", {"stratum": "A", "tostratum": "B"})["estimate"].item() == pytest.approx(0.2, abs=1e-5)
