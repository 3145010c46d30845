import pytest

import pywrap_cmr as cmr
from pywrap_cmr.inference.labels import shortened


@pytest.fixture(scope="module")
def models():
    data = cmr.CJS.simulate_study([50] * 5, {"phi": 0.7, "p": 0.5}, seed=0)
    return cmr.fit_all(cmr.CJS(data, p="~ Time"), phi=["~ 1", "~ Time", "~ I(Age > 0)"], engine="python")


@pytest.mark.parametrize(
    ("labels", "short", "shared"),
    [
        (["s(~ I(a > 1)) p(~ 1)", "s(~ 1) p(~ 1) #2"], ["s(~ I(a > 1))", "s(~ 1) #2"], "p(~ 1)"),
        (["Phi(~1)p(~time)", "Phi(~1)p(~1)"], ["p(~time)", "p(~1)"], "Phi(~1)"),
        (["p(~ 1 [fixed cells])", "p(~ x [fixed cells])"], ["p(~ 1)", "p(~ x)"], "p(... [fixed cells])"),
        (["p(~ 1) f0(~ 1)", "p(~ 1) c(~ 1) f0(~ 1)"], None, ""),
        (["phi(~ 1) p(~ 1)"], None, ""),
        (["null (old)", "full model (old)"], None, ""),
    ],
)
def test_labels_leave_out_what_all_share_unless_nothing_would_be_left(labels, short, shared):
    assert shortened(labels) == (dict(zip(labels, short or labels, strict=True)), shared)


def test_the_printed_labels_are_short_and_the_table_keeps_them_whole(models):
    assert repr(models).count("p(~ Time)") == 1 and models.shared == "p(~ Time)"
    assert "phi(~ 1) p(~ Time)" in models.table["model"].tolist()


def test_a_model_is_picked_by_rank_or_by_its_label_however_spaced(models):
    assert [models[rank].aicc for rank in (1, 2, 3)] == sorted(fit.aicc for fit in models.fits.values())
    typed = ["phi(~ I(Age > 0)) p(~ Time)", "phi(~I(Age>0))p(~Time)", "phi( ~ I(Age>0) )", "Phi(~I(Age>0))"]
    typed.append("p(~ Time) phi(~ I(Age > 0))")
    assert {str(models[text].model) for text in typed} == {typed[0]}


@pytest.mark.parametrize(("key", "named"), [(0, "the best is 1"), (4, "the last is 3"), ("phi(~ Tme)", "Did you mean")])
def test_what_picks_no_model_is_an_error(key, named, models):
    with pytest.raises(cmr.ModelError, match=named):
        models[key]


def test_time_is_not_taken_for_its_trend(models):
    with pytest.raises(cmr.ModelError, match="no label"):
        models["phi(~ time)"]


def test_a_rank_that_is_another_models_label_is_refused(models):
    with pytest.raises(cmr.ModelError, match="as text"):
        cmr.compare({2: models[1], 1: models[2]})[1]
