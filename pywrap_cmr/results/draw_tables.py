"""Tables of posterior draws, and what they warn of."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.python.confounding import confounding
from pywrap_cmr.engines.samplers.chains import Chains
from pywrap_cmr.engines.samplers.priors import Priors
from pywrap_cmr.errors import ConvergenceWarning, ModelWarning
from pywrap_cmr.models.design.matrices import Design
from pywrap_cmr.models.param import label
from pywrap_cmr.results.estimates import COLUMNS, FIXED, NOT_ESTIMABLE, OK, normal_quantile
from pywrap_cmr.results.mixing import mixing

MOST_PULL = 1.0
MOST_R_HAT = 1.05
LEAST_EFFECTIVE = 100
"""For each chain."""

_STATISTICS = (*COLUMNS, "median", "r_hat", "ess_bulk", "ess_tail")


def described(labels: pd.DataFrame, values: Floats, alpha: float = 0.05) -> pd.DataFrame:
    """The labels with a summary of `values` (row, chain, draw). A row with an undefined draw is not estimable."""
    normal_quantile(alpha)
    flat = values.reshape(len(values), values.shape[1] * values.shape[2])
    with np.errstate(all="ignore"):
        mean, sd = flat.mean(axis=1), flat.std(axis=1, ddof=1)
        lower, median, upper = np.quantile(flat, [alpha / 2, 0.5, 1 - alpha / 2], axis=1)
        fixed = np.ptp(flat, axis=1) <= 1e-14 * np.abs(mean)
    status = np.select([~np.isfinite(mean), fixed], [NOT_ESTIMABLE, FIXED], OK)
    r_hat, bulk, tail = np.where(status == OK, mixing(values), np.nan)
    columns = (mean, np.where(status == FIXED, 0, sd), lower, upper, status, median, r_hat, bulk, tail)
    labels = labels.rename(columns={name: f"{name}_" for name in _STATISTICS})
    return labels.assign(**dict(zip(_STATISTICS, columns, strict=True)))


def named(labels: pd.DataFrame) -> pd.DataFrame:
    """Labels of random terms, indexed as in ``"phi|family:(Intercept)"``, with any level in brackets."""
    names = [
        f"{row.parameter}|{row.group}:{row.term}" + (f"[{label(row.level)}]" if "level" in labels else "")
        for row in labels.itertuples()
    ]
    return labels.set_axis(pd.Index(names, dtype=str))


def concerns(table: pd.DataFrame, design: Design, chains: Chains) -> list[tuple[str, str]]:
    """The warnings that a table of every variable calls for, each with the name of its class."""
    found = [
        (ConvergenceWarning.__name__, text) for text in (_unmixed(table, chains), _diverged(design, chains)) if text
    ]
    if confounded := confounding(design).n_directions:
        message = (
            f"the data determine only {design.n_coefficients - confounded} combinations of the "
            f"{design.n_coefficients} coefficients, so some estimates rest on the priors. fit() marks them as not "
            "estimable; simplify a formula, fix a cell, or give a prior that you can defend"
        )
        found.append((ModelWarning.__name__, message))
    return found


def prior_pull(design: Design, chains: Chains, given: Mapping[str, Any] | None) -> list[tuple[str, str]]:
    """Warn where weak default priors on many coefficients add up to move a parameter's overall level.

    Raising the prior to a power moves a posterior mean at the rate of its covariance with the log-prior.
    """
    draws, defaults, found = np.concatenate(list(chains.coefficients)), Priors.of(design, None), []
    for name, own in design.predictors.items():
        if not len(own.kept) or any(key == "coefficients" or key.split(":")[0] == name for key in given or ()):
            continue
        beta = draws[:, own.coefficients]
        level = beta @ np.ravel(own.matrix.mean(axis=0))
        centred = defaults.centring[own.coefficients] @ draws.T
        priors = zip(defaults.coefficients[own.coefficients], centred, strict=True)
        log_prior = sum(prior.log_density(values) for prior, values in priors)
        if level.std() > 0 and (pull := abs(np.cov(level, log_prior)[0, 1]) / level.std()) > MOST_PULL:
            n = len(own.kept)
            moves = f"priors of the {n} coefficients of {name} together move" if n > 1 else f"prior of {name} moves"
            message = (
                f"the default {moves} its overall level "
                f"by about {pull:.1f} posterior SDs, and a product of its values by as much. Let the cells share a "
                "prior that is estimated, with a random term such as (1 | time) in place of time, or pool the cells"
            )
            found.append((ModelWarning.__name__, message))
    return found


def _unmixed(table: pd.DataFrame, chains: Chains) -> str | None:
    least = LEAST_EFFECTIVE * len(chains.coefficients)
    r_hat, size = table["r_hat"].fillna(np.inf), table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
    faults = []
    if n := (r_hat > MOST_R_HAT).sum():
        faults.append(f"R-hat is above {MOST_R_HAT} for {n} (worst: {r_hat.max():.3f}, {r_hat.idxmax()})")
    if n := (size < least).sum():
        faults.append(f"the effective sample size is below {least} for {n} (worst: {size.min():.0f}, {size.idxmin()})")
    if not faults:
        return None
    return (
        f"the chains have not mixed well enough to be trusted: of {len(table)} variables, {', and '.join(faults)}. "
        "Use more draws=, thin= or warmup=, narrower priors, or a simpler model"
    )


def _diverged(design: Design, chains: Chains) -> str | None:
    if not chains.diverging.any():
        return None
    bounded = [name for name, own in design.predictors.items() if own.cells.link.has_edge]
    remedy = "Raise target_accept= towards 0.99, or use narrower priors"
    if bounded:
        remedy = f"The link of {bounded[0]} has an edge, at which NUTS diverges; use the logit link, or jags"
    return (
        f"{chains.diverging.sum()} of {chains.diverging.size} draws ended in a divergence, so part of the posterior "
        f"may have been missed. {remedy}"
    )
