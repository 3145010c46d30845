"""Tests between nested models: the likelihood ratio, and analysis of deviance."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import optimize, special

from pywrap_cmr.arrays import Floats
from pywrap_cmr.errors import ModelError, ModelWarning, warn
from pywrap_cmr.inference.common_rows import on_common_rows
from pywrap_cmr.inference.comparable import AnyFit, check_comparable
from pywrap_cmr.inference.comparison import label_of
from pywrap_cmr.inference.ranking import check_scale
from pywrap_cmr.mixed import MixedFit
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.results.fit import Fit

_SAME_DEVIANCE = 0.01


def likelihood_ratio_test(reduced: AnyFit, general: AnyFit, *, c_hat: float = 1.0) -> pd.DataFrame:
    """Test a model against a more general one of which it is a special case. The two may come in either order.

    Returns
    -------
    pandas.DataFrame
        One row: `reduced`, `general`, `chi2` (the difference in deviance over `c_hat`), `df` and `p_value`.
    """
    check_scale(c_hat, None)
    check_comparable({"reduced": reduced, "general": general}, c_hat)
    reduced, general = sorted((reduced, general), key=lambda fit: fit.k)
    drop, df = _step(reduced, general)
    if _n_random(reduced) != _n_random(general):
        warn("a variance of 0 is on a boundary, so this P is too large: for one variance, about twice", ModelWarning)
    row = {"reduced": label_of(reduced), "general": label_of(general), "chi2": drop / c_hat, "df": df}
    return pd.DataFrame([row | {"p_value": special.chdtrc(df, drop / c_hat)}])


def analysis_of_deviance(constant: AnyFit, covariate: AnyFit, time: AnyFit) -> pd.DataFrame:
    """Test a covariate of time against the variation in time that it leaves (Skalski, Hoffmann & Smith 1993).

    The three fits differ in one parameter, which is constant, depends on the covariate, or is free at each time. F is
    a ratio of mean deviances, so overdispersion cancels.

    Returns
    -------
    pandas.DataFrame
        The rows "covariate", "residual" and "total": `deviance`, `df`, `mean_deviance`, and in the first `f`,
        `p_value` and `r2`, the share of the variation in time that the covariate explains.
    """
    check_comparable({"constant": constant, "covariate": covariate, "time": time}, 1.0)
    if not constant.k < covariate.k < time.k:
        raise ModelError(
            f"the constant, covariate and time models must have ever more parameters, and have {constant.k}, "
            f"{covariate.k} and {time.k}; give them in that order"
        )
    (explained, df1), (left, df2) = (_step(*pair) for pair in pairwise((constant, covariate, time)))
    table = pd.DataFrame(
        {"deviance": [explained, left, explained + left], "df": [df1, df2, df1 + df2]},
        index=pd.Index(["covariate", "residual", "total"], name="source"),
    )
    with np.errstate(all="ignore"):
        f, r2 = np.divide(explained / df1, left / df2), np.divide(explained, explained + left)
    test = pd.DataFrame({"f": f, "p_value": special.fdtrc(df1, df2, f), "r2": r2}, index=["covariate"])
    return table.assign(mean_deviance=table["deviance"] / table["df"]).join(test)


def _step(reduced: AnyFit, general: AnyFit) -> tuple[float, int]:
    """The fall in deviance and its degrees of freedom."""
    small, large = label_of(reduced), label_of(general)
    for fit in (reduced, general):
        if not fit.converged:
            raise ModelError(f"the fit of {label_of(fit)} did not converge, so its deviance cannot be tested; refit it")
    if reduced.k == general.k:
        raise ModelError(f"{small} and {large} both have {reduced.k} parameters, so neither is nested; use compare")
    if (drop := reduced.neg2loglik - general.neg2loglik) < -_SAME_DEVIANCE:
        raise ModelError(
            f"{small} fits better than {large}, by {-drop:.3f}. Either it is not nested in it, and needs compare, or "
            "the larger stopped at a local optimum, and needs more starts="
        )
    if not _may_be_nested(reduced, general):
        warn(f"{small} is not nested in {large}, so the test does not hold; rank them with compare", ModelWarning)
    return max(drop, 0.0), general.k - reduced.k


def _n_random(fit: AnyFit) -> int:
    return fit.k - len(fit.params) if isinstance(fit, MixedFit) else len(fit.solution.params) - len(fit.params)


def _may_be_nested(reduced: AnyFit, general: AnyFit) -> bool:
    """False only where that is certain. Families with different parameters are taken on trust."""
    if isinstance(reduced, Fit) and isinstance(general, Fit):
        if type(reduced.model) is not type(general.model) or set(reduced.model.parameters) != set(
            general.model.parameters
        ):
            return True
        return all(_can_imitate(reduced.model, general.model, name) for name in reduced.model.parameters)
    assert isinstance(reduced, MixedFit) and isinstance(general, MixedFit)
    small, large = reduced.model.design, general.model.design
    if not set(small.groupings) <= set(large.groupings):
        return False
    if not reduced.model.frame.index.equals(general.model.frame.index):
        return True
    residual = small.x - large.x @ np.linalg.lstsq(large.x, small.x, rcond=None)[0]
    return bool(np.abs(residual).max(initial=0) <= 1e-6 * np.abs(small.x).max(initial=1))


def _can_imitate(reduced: StagedModel, general: StagedModel, name: str) -> bool:
    """Whether the general model can take the real values that the reduced one has at an arbitrary point."""
    try:
        small, large = on_common_rows([reduced, general], name)
    except ModelError:
        return True
    rows = ~(small.undetermined | large.undetermined)
    target, start = small(reduced.design.generic_points(1))[rows, 0], general.design.starts(1, 0)[:, 0]
    own = general.design.predictors[name]
    directions = np.zeros((len(start), len(own.kept)))
    directions[own.coefficients] = own.basis

    def gaps(z: Floats) -> Floats:
        return np.asarray(large((start + directions @ z)[:, None])[rows, 0] - target)

    def slopes(z: Floats) -> Floats:
        return np.asarray(large.slopes(start + directions @ z, directions)[rows])

    z = np.zeros(len(own.kept))
    if len(z) and rows.any():
        z = optimize.least_squares(gaps, z, slopes, gtol=1e-14).x
    return bool(np.abs(gaps(z)).max(initial=0) < 1e-4)
