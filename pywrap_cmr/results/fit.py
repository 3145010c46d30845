"""A fitted model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pywrap_cmr import errors
from pywrap_cmr.arrays import Floats, Ints
from pywrap_cmr.engines import choice
from pywrap_cmr.engines.solution import LAPLACE, Solution
from pywrap_cmr.habits import OF_A_FIT
from pywrap_cmr.models.design.random_effects import factors
from pywrap_cmr.models.quantities.quantity import Quantity, alike
from pywrap_cmr.models.quantities.user_function import EstimatesAt, of_function
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.results import random_tables
from pywrap_cmr.results.distinct import distinct_rows
from pywrap_cmr.results.estimates import NOT_ESTIMABLE, OK, Estimates, Tabulator, normal_quantile
from pywrap_cmr.results.outlets import Exportable, Plottable, Reportable, Savable
from pywrap_cmr.results.overdispersion import c_hat_text, checked_c_hat, chosen_c_hat, record_c_hat, warn_if_narrowing
from pywrap_cmr.results.summary import Summary, summarise
from pywrap_cmr.results.validation import validate
from pywrap_cmr.spelling import Pointing, checks_keywords


def aicc(neg2loglik: float, k: float, n_eff: float) -> float:
    """AIC with its correction for small samples; infinite where the sample is too small to have one."""
    return neg2loglik + 2 * k + 2 * k * (k + 1) / (n_eff - k - 1) if n_eff > k + 1 else np.inf


@checks_keywords
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Plottable, Reportable, Savable, Exportable, Pointing):
    """A fitted model. It is immutable, pickles, and needs no R.

    Attributes
    ----------
    model
        The model that was fitted.
    solution
        The engine's answer as plain values, with the record of its starts, warnings and versions.
    c_hat
        The overdispersion, which multiplies every sampling variance. It is 1 unless the fit comes from `with_c_hat`,
        or from a comparison that has one. Each table of estimates notes it in ``table.attrs["c_hat"]``.
    """

    model: StagedModel
    solution: Solution
    c_hat: float = field(default=1.0, kw_only=True)
    _pointers = OF_A_FIT

    def __post_init__(self) -> None:
        vars(self).update(c_hat=checked_c_hat(self.c_hat))

    @classmethod
    def of(cls, model: StagedModel, engine: str, warm_start: bool, starts: Any, seed: int | None) -> "Fit":
        """Fit a model, and raise the warnings, which also stay on the result."""
        solution = choice.solve(model, engine, warm_start, starts, seed)
        if not solution.converged and not any("did not converge" in text for _, text in solution.warnings):
            message = (
                f"the fit of {model} did not converge, so its estimates are not the maximum-likelihood ones. Try more "
                "starts=, a simpler formula, or the logit link"
            )
            solution = replace(solution, warnings=(*solution.warnings, (errors.ConvergenceWarning.__name__, message)))
        for category, text in solution.warnings:
            errors.warn(text, getattr(errors, category))
        return cls(model, solution)

    def with_c_hat(self, c_hat: float) -> Self:
        """The same fit with this overdispersion, in place of any that it had, in every error, test, plot and report."""
        adjusted = replace(self, c_hat=c_hat)
        warn_if_narrowing(adjusted.c_hat)
        return adjusted

    @property
    def engine(self) -> str:
        """The engine that made the estimates."""
        return self.solution.engine

    @property
    def warm_start(self) -> bool:
        """Whether R started from the NumPy optimum."""
        return self.solution.warm_start

    @property
    def integration(self) -> str | None:
        """How the random effects were integrated out: ``"quadrature"`` or ``"laplace"``; None if there are none."""
        if not self.solution.mode_variances:
            return None
        return "laplace" if self.solution.nodes == LAPLACE else "quadrature"

    @property
    def nodes(self) -> int | None:
        """The number of nodes for each effect, if quadrature was used."""
        return None if self.solution.nodes == LAPLACE else self.solution.nodes

    @property
    def converged(self) -> bool:
        return bool(self.solution.converged)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was warned of during the fit."""
        return tuple(text for _, text in self.solution.warnings)

    @property
    def r_object(self) -> Any:
        """The rpy2 object of a fit made in R in this process: marked's `crm`, or TMB's object and nlminb's result."""
        if self.solution.r_object is None:
            raise errors.EngineError("this fit has no R object: it was not made in R, or it was saved and loaded")
        return self.solution.r_object.rpy2

    @property
    def neg2loglik(self) -> float:
        return float(self.solution.neg2loglik)

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return -self.neg2loglik / 2

    @property
    def k(self) -> int:
        """The number of estimable parameters: confounded ones count once, and those on a boundary count."""
        return self.solution.curvature.rank

    @property
    def n_eff(self) -> int:
        """MARK's effective sample size."""
        return self.model.n_eff

    @property
    def aic(self) -> float:
        return self.neg2loglik + 2 * self.k

    @property
    def aicc(self) -> float:
        return aicc(self.neg2loglik, self.k, self.n_eff)

    @property
    def qaicc(self) -> float:
        """AICc with -2 log L divided by `c_hat`."""
        return aicc(self.neg2loglik / self.c_hat, self.k, self.n_eff)

    @property
    def deviance(self) -> float:
        """-2 log L less that of MARK's saturated model."""
        return self.neg2loglik + 2 * self.model.saturated_loglik

    @property
    def aliased(self) -> list[str]:
        """The columns that were dropped, because they are empty or add nothing to those before them."""
        predictors = self.model.design.predictors
        return [f"{name}:{own.spec.columns[i]}" for name, own in predictors.items() for i in own.dropped]

    @property
    def _beta(self) -> Floats:
        return self.solution.params[: self.model.design.n_coefficients]

    @property
    def params(self) -> "pd.Series[float]":
        """The coefficients, named by parameter and R's term, as in ``"phi:(Intercept)"``."""
        return pd.Series(self._beta, index=self.model.design.names, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance, times `c_hat`; NaN for one that is confounded or runs off to a boundary."""
        names = self.model.design.names
        return record_c_hat(pd.DataFrame(self.c_hat * self._tabulator.covariance(), names, names), self.c_hat)

    @property
    def bse(self) -> "pd.Series[float]":
        """The coefficients' standard errors."""
        return record_c_hat(pd.Series(np.sqrt(np.diag(self.cov_params())), self.model.design.names), self.c_hat)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits of the coefficients, `lcl` and `ucl`."""
        half = normal_quantile(alpha) * self.bse
        return record_c_hat(pd.DataFrame({"lcl": self.params - half, "ucl": self.params + half}), self.c_hat)

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients on the link scale: `parameter`, `term`, `estimate`, `se`, `lcl`, `ucl` and `status`."""
        terms = [(name, term) for name, own in self.model.design.predictors.items() for term in own.terms]
        frame = pd.DataFrame(terms, columns=["parameter", "term"], index=self.model.design.names)
        frame = frame.assign(estimate=self.params, se=self.bse).join(self.conf_int())
        return record_c_hat(frame.assign(status=np.where(frame["se"].isna(), NOT_ESTIMABLE, OK)), self.c_hat)

    def tabulate(self, quantity: Quantity, alpha: float = 0.05, c_hat: float | None = None) -> Estimates:
        """Any quantity of the model at these estimates, with its covariance."""
        c_hat = chosen_c_hat(c_hat, self.c_hat)
        estimates = self._tabulator(quantity, alpha, c_hat)
        record_c_hat(estimates.frame, c_hat)
        return estimates

    @cached_property
    def _tabulator(self) -> Tabulator:
        return Tabulator(self.model.design, self._beta, self.solution.curvature)

    def estimates(
        self,
        name: str,
        *,
        by: str | Iterable[str] = (),
        distinct: bool = False,
        alpha: float = 0.05,
        c_hat: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """A parameter on the real scale, or a quantity that the family derives.

        There is a row for each combination of the formula's variables that enters the likelihood, with `estimate`,
        `se`, `lcl`, `ucl` and `status`: "ok", "fixed", "boundary" or "not estimable". The last two have no standard
        error, and the number shown for one that is not estimable is arbitrary. Random effects are at 0.

        Parameters
        ----------
        by
            More variables to list the rows by.
        distinct
            Give one row for each value that the model tells apart, labelled by all that it stands for, as ``1-5``.
        alpha
            1 minus the confidence level.
        c_hat
            The overdispersion by which variances are multiplied, in place of the fit's own.
        **options
            Those of a derived quantity, such as ``start`` and ``end`` of ``"survival"``.
        """
        quantity = self.model.quantity(name, by=by, **options)
        table = self.tabulate(quantity, alpha, c_hat).frame
        return distinct_rows(table, alike((self.model.design, quantity))) if distinct else table

    def alike(self, name: str, **options: Any) -> Ints:
        """For each row of `estimates`, the number of its row with ``distinct=True``."""
        return alike((self.model.design, self.model.quantity(name, **options)))

    def predict(
        self, name: str, newdata: Any = None, *, alpha: float = 0.05, c_hat: float | None = None, **options: Any
    ) -> pd.DataFrame:
        """A parameter or derived quantity at the rows of a frame, or a dict of columns, laid out as by `estimates`."""
        return self.tabulate(self.model.quantity(name, newdata, **options), alpha, c_hat).frame

    def joint_estimates(
        self, *names: str, newdata: Any = None, c_hat: float | None = None, **options: Any
    ) -> Estimates:
        """Estimates with their joint covariance: by default, of each parameter that has coefficients of its own."""
        quantities = {name: self.model.quantity(name, newdata, **options) for name in names or self.model.parameters}
        return Estimates.stacked({name: self.tabulate(own, c_hat=c_hat) for name, own in quantities.items()})

    def derive(
        self,
        function: Callable[[EstimatesAt], Any],
        *,
        link: str | None = None,
        alpha: float = 0.05,
        c_hat: float | None = None,
    ) -> pd.DataFrame:
        """Any function of the estimates, with its uncertainty by the delta method.

        Parameters
        ----------
        function
            Takes an `EstimatesAt` and returns a number, an array, a Series or a dict:
            ``lambda e: {"life expectancy": -1 / np.log(e["phi"])}``.
        link
            For a result that is a probability, the scale on which to make the interval, such as ``"logit"``.
        """
        return self.tabulate(of_function(self.model, function, self._beta, link), alpha, c_hat).frame

    @property
    def variance_components(self) -> pd.DataFrame:
        """The standard deviations and correlations of the random terms, on the link scale, with intervals."""
        return random_tables.variance_components(self.model.design.random, self.solution, len(self._beta), self.c_hat)

    @property
    def random_effects(self) -> pd.DataFrame:
        """The predicted effect of each level of each random term, on the link scale.

        It is the effect's mean given the data or, under the Laplace approximation, its mode.
        """
        return random_tables.random_effects(self.model.design.random, self.solution, len(self._beta), self.c_hat)

    @property
    def random_covariances(self) -> dict[str, Floats]:
        """Each random term's covariance matrix, as `simulate` takes it."""
        blocks = self.model.design.random
        own = factors(blocks, self.solution.params[len(self._beta) :])
        return {block.name: factor @ factor.T for block, factor in zip(blocks, own, strict=True)}

    def summary(self) -> Summary:
        """The fit as text."""
        return summarise(self)

    def validate(self, engines: Iterable[str] | None = None) -> pd.DataFrame:
        """Refit from cold on each other engine that can, or on those named, and compare.

        There is a row for each engine. It `agrees` if -2 log L is within 0.005, and every estimate of status "ok" is
        within 0.001, or within that share of a number above 1. A disagreement is also a warning, and so is having no
        other engine to check with.
        """
        return validate(self, engines)

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "solution": self.solution, "c_hat": self.c_hat}

    def __repr__(self) -> str:
        state = "" if self.c_hat == 1 else f", {c_hat_text(self.c_hat)}"
        if not self.converged:
            state += ", NOT CONVERGED"
        return f"<Fit of {self.model} by {self.engine}: -2 log L {self.neg2loglik:.4f}, K {self.k}{state}>"
