"""The parametric bootstrap of the deviance, and c-hat from it."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd

from pywrap_cmr.errors import ConvergenceWarning, ModelError, ModelWarning, warn
from pywrap_cmr.inference import parallel
from pywrap_cmr.inference.comparison import FAILED, NOT_CONVERGED
from pywrap_cmr.inference.searching.options import FitOptions
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.results.estimates import OK
from pywrap_cmr.results.fit import Fit
from pywrap_cmr.spelling import checks_keywords

_TIED = 1e-6  # deviances that differ only by where the optimiser stopped
_SATURATED = 0.01  # a mean deviance; with even one degree of freedom it would be about 1


@checks_keywords
@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """A fit's deviance among those of data simulated from it.

    Attributes
    ----------
    deviance
        The observed deviance. It is the fit's own, except with losses on capture or dots: MARK's deviance then holds
        a term that says nothing of fit, and the bootstrap leaves it out. For a model of abundance, it is
        conditional on being seen.
    replicates
        A row for each: `deviance`, `k`, `status`, and a `message` with its error or warnings. Those whose status is
        not "ok" are left out of the summaries.
    """

    deviance: float
    replicates: pd.DataFrame

    @property
    def _simulated(self) -> "pd.Series[float]":
        return self.replicates["deviance"][self.replicates["status"] == OK]

    @property
    def c_hat(self) -> float:
        """The observed deviance over the mean of the simulated."""
        return self.deviance / float(self._simulated.mean())

    @property
    def se(self) -> float:
        """The Monte Carlo error of `c_hat`, which more replicates reduce."""
        return self.c_hat * float(self._simulated.std() / self._simulated.mean() / np.sqrt(len(self._simulated)))

    @property
    def p_value(self) -> float:
        """The share of the deviances, the observed one among them, that are at least as large as it."""
        return float((1 + (self._simulated >= self.deviance - _TIED).sum()) / (1 + len(self._simulated)))

    @property
    def table(self) -> pd.DataFrame:
        """One row: `deviance`, `mean_deviance`, `c_hat`, `se`, `p_value` and the number of `replicates` used."""
        row = {"deviance": self.deviance, "mean_deviance": self._simulated.mean(), "c_hat": self.c_hat, "se": self.se}
        return pd.DataFrame([row | {"p_value": self.p_value, "replicates": len(self._simulated)}])

    def __repr__(self) -> str:
        return f"<Bootstrap of {len(self._simulated)} replicates: c_hat {self.c_hat:.3f}, P {self.p_value:.3g}>"


@checks_keywords
def bootstrap_c_hat(
    fit: Fit,
    replicates: int = 200,
    seed: int | None = 0,
    *,
    engine: str = "python",
    starts: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Estimate overdispersion by simulating from a fit, with its releases, and refitting. Nests are refused.

    A model that uses an individual covariate is refused: with a history for each animal its deviance is just -2 log L,
    which says nothing of fit. Individual covariates that the model does not use are set aside.

    Parameters
    ----------
    fit
        Usually the most general model of a set.
    replicates
        The number of simulated studies.
    seed
        The same seed gives the same result, with any `n_jobs`.
    engine
        The engine that refits each simulated study.
    starts, n_jobs, progress
        As for `fit_all`.
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"bootstrap_c_hat takes the fit of one capture model, not a {type(fit).__name__}")
    if fit.model.data.layout == "nest":
        raise ModelError(
            "NestSurvival has no c-hat from a bootstrap: each nest has days of its own, so the deviance is just "
            "-2 log L, and c-hat would be near 1 however badly the model fits. For nests that fail together, use a "
            "random effect, such as (1 | site)"
        )
    if not fit.converged:
        raise ModelError(f"the fit of {fit.model} did not converge, so its deviance is too large; refit it")
    if fit.model.clock.is_format_1:
        raise ModelError(f"the fit of {fit.model} was saved with a fault; refit it: fit.model.replace().fit()")
    if not isinstance(replicates, Integral) or replicates < 2:
        raise ModelError(f"replicates must be a whole number, 2 or more, not {replicates!r}")
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise ModelError(f"seed must be a whole number, 0 or more, not {seed!r}")
    (options := FitOptions(engine, True, starts, 0)).check()
    parallel.check_jobs(n_jobs)
    _refuse_individual_covariates(fit.model)
    seeds = np.random.SeedSequence(seed).spawn(replicates)
    outcomes = dict(parallel.run(partial(_replicate, fit, options), seeds, n_jobs, progress, "bootstrap"))
    rows = [
        (*(own.result or (np.nan, np.nan, FAILED)), own.failure or "; ".join(text for _, text in own.warnings))
        for _, own in sorted(outcomes.items())
    ]
    table = pd.DataFrame(rows, columns=["deviance", "k", "status", "message"])
    _check(fit, table)
    return Bootstrap(_deviance(fit), table)


def _deviance(fit: Fit) -> float:
    given_seen = fit.model.loglik_given_seen(fit.llf, np.asarray(fit.params, float))
    return 2 * (fit.model.stepwise_saturated_loglik - given_seen)


def _refuse_individual_covariates(model: StagedModel) -> None:
    data = model.data
    needed = {name for own in model.variables.values() for name in own.needed}
    needed |= {column for name in needed for column in data.time_varying(name).values()}
    if used := [name for name in data.individual_covariates if name in needed]:
        raise ModelError(
            f"the model uses the individual covariate {used[0]!r}, so its deviance is just -2 log L, and c-hat would "
            "be near 1 however badly it fits. Bootstrap the most general model without individual covariates; or, if "
            f"{used[0]!r} has few values, read the data with it among groups=, and write it as I({used[0]})"
        )


def _replicate(fit: Fit, options: FitOptions, seed: np.random.SeedSequence) -> tuple[float, float, str]:
    refit = fit.model.replace(fit.model.simulate(fit, np.random.default_rng(seed))).fit(*options)
    return _deviance(refit), refit.k, OK if refit.converged else NOT_CONVERGED


def _check(fit: Fit, table: pd.DataFrame) -> None:
    good = table["status"] == OK
    if good.sum() < 2:
        raise ModelError(f"the replicates could not be fitted. The first: {table['message'][~good].iloc[0]}")
    if table["deviance"][good].mean() < _SATURATED:
        raise ModelError(f"{fit.model} is saturated: its deviance is 0 for any data, so its fit cannot be tested")
    if not good.all():
        message = f"{(~good).sum()} of {len(table)} replicates are left out, which may bias c-hat. The first: "
        warn(message + table["message"][~good].iloc[0], ConvergenceWarning)
    if fit.model.design.random:
        warn("random effects absorb overdispersion, so this c-hat does not suit models without them", ModelWarning)
