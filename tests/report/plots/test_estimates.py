import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

import pywrap_cmr as cmr
from tests.report.conftest import MARKUP, MONEY
from tests.report.reading_figures import marked


def printed(ax):
    drawing = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(drawing, format="svg")
    return drawing.getvalue()


def test_points_and_bars_are_the_estimates_and_their_limits(fit, ax):
    assert fit.plot("phi", where={"site": MONEY}, alpha=0.2, ax=ax) is ax
    table = fit.estimates("phi", alpha=0.2).query("site == @MONEY")
    np.testing.assert_allclose(marked(ax, "ok"), np.column_stack([[2001, 2002, 2003, 2004], table["estimate"]]))
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 1], table[["lcl", "ucl"]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Year at the start of the interval", "Apparent survival per year (φ)")


def test_a_label_that_was_added_after_the_estimates_tells_rows_apart(ax):
    cmr.plot_estimates(pd.DataFrame({"estimate": [0.2, 0.7]}).assign(model=["a", "b"]), ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b"]


@pytest.mark.parametrize("x", ["time", "site"])
def test_labels_are_printed_as_they_are(fit, ax, x):
    drawing = printed(fit.plot("phi", x=x, ax=ax))
    assert f">{MONEY}<" in drawing
    assert "_&lt;script&gt;" in drawing


def test_fixed_boundary_and_confounded_estimates_are_drawn_apart(ax):
    histories = {"ch": ["11111", "11100", "11010", "11000", "11011", "11101", "01100", "00110", "10000"], "freq": 9}
    p = cmr.Param("~ time", fix={"time": 3, "value": 0.6})
    fit = cmr.CJS(cmr.CaptureData(pd.DataFrame(histories)), phi="~ time", p=p).fit("python")
    fit.plot("p", ax=ax)
    np.testing.assert_allclose(marked(ax, "boundary"), [[2, 1]], atol=1e-4)  # nobody is missed at 2
    np.testing.assert_allclose(marked(ax, "fixed"), [[3, 0.6]])
    np.testing.assert_allclose(marked(ax, "not estimable"), [[5, 0]])  # on the axis, not at its arbitrary value
    assert len({line.get_marker() for line in ax.lines if line.get_gid()}) == 4
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["boundary", "fixed", "not estimable"]


def test_a_trend_is_drawn_against_the_years(data, ax):
    cmr.CJS(data, phi="~ Time").fit("python").plot("phi", ax=ax)
    assert marked(ax, "ok")[:, 0].tolist() == [2001, 2002, 2003, 2004]


def test_a_covariate_gives_a_curve_with_the_others_at_their_means(ax):
    rng = np.random.default_rng(0)
    birds = pd.DataFrame({"occasion": 1, "n": 1, "mass": rng.normal(0, 1, 200), "wing": rng.normal(3, 1, 200)})
    data = cmr.CJS.simulate_study(birds, [0, 0.8, 0.3, 1], n_occasions=4, phi="~ mass + wing")
    fit = cmr.CJS(data, phi="~ mass + wing").fit("python")
    (line,) = fit.plot("phi", x="mass", ax=ax).lines
    mass, (intercept, slope, wing, _) = line.get_xdata(), fit.params
    np.testing.assert_allclose(line.get_ydata(), expit(intercept + slope * mass + wing * birds["wing"].mean()))
    assert (mass.min(), mass.max()) == pytest.approx((birds["mass"].min(), birds["mass"].max()))
    assert "wing at its mean" in ax.get_title("left")


def test_a_comparison_is_drawn_as_its_average(models, ax):
    models.plot("p", ax=ax)
    weights = models.table.set_index("model")["weight"]
    expected = sum(w * models[m].estimates("p", by="time")["estimate"] for m, w in weights.items())
    np.testing.assert_allclose(marked(ax, "ok")[:, 1], expected)


def test_a_posterior_is_drawn_as_its_means(posterior, ax):
    np.testing.assert_allclose(marked(posterior.plot("phi", ax=ax), "ok")[:, 1], posterior.draws("phi").mean(axis=0))


def test_moves_are_named_by_both_ends(ax):
    data = cmr.Multistate.simulate_study({"A": [80] * 3, "B": [80] * 3}, {"s": 0.8, "p": 0.7, "psi": 0.2})
    cmr.Multistate(data, psi="~ stratum").fit("python").plot("psi", ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["A → A", "A → B", "B → A", "B → B"]


def test_a_frame_shows_its_index_and_the_truth(ax):
    cmr.plot_estimates(pd.DataFrame({"estimate": [2.0, 5.0], "truth": [3.0, 4.0]}, ["z", "a"]), "Eggs", ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["z", "a"]
    assert [line.get_ydata().tolist() for line in ax.lines] == [[2, 5], [3, 4]]


def test_without_axes_a_figure_is_made(fit):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = fit.plot("p").figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "name the parameter"),
        ({"name": "psi"}, "no parameter"),
        ({"name": "phi", "x": "mass"}, "mass"),
        ({"name": "phi", "where": {"site": MARKUP, "time": 1999}}, "time = 1999"),
        ({"name": "phi", "ax": Figure()}, "one matplotlib Axes"),
    ],
)
def test_a_wrong_request_is_explained(fit, options, message):
    with pytest.raises(cmr.ModelError, match=message):
        cmr.plot_estimates(fit, **options)


def test_too_many_series_are_refused(ax):
    with pytest.raises(cmr.ModelError, match="50 series"):
        cmr.plot_estimates(pd.DataFrame({"time": 1, "nest": range(50), "estimate": 0.5}), x="time", ax=ax)
