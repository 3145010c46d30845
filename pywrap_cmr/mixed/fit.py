"""The result of fitting a mixed model."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Numbers
from pywrap_cmr.errors import EngineError, ModelError
from pywrap_cmr.mixed import prediction, tables, validation
from pywrap_cmr.mixed.record import MixedRecord
from pywrap_cmr.mixed.summary import summarise
from pywrap_cmr.rbridge import RObject
from pywrap_cmr.results.fit import aicc
from pywrap_cmr.results.outlets import Exportable, Savable
from pywrap_cmr.results.overdispersion import c_hat_text, checked_c_hat, record_c_hat, warn_if_narrowing
from pywrap_cmr.spelling import checks_keywords

if TYPE_CHECKING:
    from pywrap_cmr.mixed.model import MixedModel


@checks_keywords
@dataclass(frozen=True, repr=False, eq=False)
class MixedFit(Savable, Exportable):
    """A fitted `MixedModel`. It is immutable, and pickles; only `r_object` needs R.

    Attributes
    ----------
    model
        The model.
    record
        What the engine found. ``MixedFit(model, record)`` rebuilds the fit.
    c_hat
        The overdispersion, which multiplies every sampling variance; see `with_c_hat`.
    """

    model: "MixedModel"
    record: MixedRecord
    _handle: RObject | None = None
    c_hat: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        design, record = self.model.design, self.record
        shapes = [(len(term.grouping), term.z.shape[1]) for term in design.terms]
        expected = [design.kept.shape, *shapes, *((width, width) for _, width in shapes)]
        if [array.shape for array in (record.beta, *record.effects, *record.covariances)] != expected:
            raise ModelError(f"These estimates do not have the shape of {self.model!r}. Fit the model again.")
        vars(self).update(c_hat=checked_c_hat(self.c_hat))
        if self.c_hat != 1 and record.sigma is not None:
            raise ModelError(f"{self.model.formula} estimates its own residual variance, so leave c_hat at 1")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.record), {"c_hat": self.c_hat}

    def __repr__(self) -> str:
        adjusted = "" if self.c_hat == 1 else f", {c_hat_text(self.c_hat)}"
        return f"<MixedFit {self.model.formula}: {self.model.family}, {self.method} by {self.engine}{adjusted}>"

    def with_c_hat(self, c_hat: float) -> Self:
        """The same Poisson or binomial fit with this overdispersion, in place of any that it had."""
        adjusted = replace(self, c_hat=c_hat)
        warn_if_narrowing(adjusted.c_hat)
        return adjusted

    @property
    def engine(self) -> str:
        """The engine that made the fit."""
        return self.record.engine

    @property
    def converged(self) -> bool:
        """Whether the engine's own checks of convergence passed."""
        return self.record.converged

    @property
    def reml(self) -> bool:
        """Whether the likelihood is the restricted one."""
        return self.record.reml

    @property
    def has_likelihood(self) -> bool:
        """False for penalised quasi-likelihood, where `llf`, `aicc` and their like raise `ModelError`."""
        return self.record.llf is not None

    @property
    def method(self) -> str:
        """The estimator: ``"ML"``, ``"REML"`` or ``"PQL"``."""
        return "REML" if self.reml else "ML" if self.has_likelihood else "PQL"

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was said about the data and the fit, R's warnings included."""
        return self.record.warnings

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the software that made the fit."""
        return dict(self.record.versions)

    @property
    def r_object(self) -> Any:
        """R's fitted model as an rpy2 object, in the process that fitted it. It needs R to run through rpy2."""
        if not self._handle:
            raise EngineError(
                "There is no R object: this fit was made by the python engine, or was copied from another process. "
                "Use fit.model.fit(engine='lme4') to get one."
            )
        return self._handle.rpy2

    @property
    def coef(self) -> pd.DataFrame:
        """The fixed effects under R's names: `estimate`, `se`, and the 95% Wald limits `lcl` and `ucl`."""
        return self._coefficients(0.05)

    @property
    def params(self) -> "pd.Series[float]":
        """The fixed effects."""
        return self.coef["estimate"]

    @property
    def bse(self) -> "pd.Series[float]":
        """Their standard errors."""
        return self.coef["se"]

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the fixed effects, as R's ``vcov`` gives it, times `c_hat`."""
        names = self.model.design.names
        return record_c_hat(pd.DataFrame(self.c_hat * self.record.cov, names, names), self.c_hat)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits `lcl` and `ucl` of the fixed effects, with coverage 1 - `alpha`."""
        return self._coefficients(alpha)[["lcl", "ucl"]]

    @property
    def llf(self) -> float:
        """The log-likelihood: restricted under REML, Laplace's approximation if the response is not Gaussian."""
        if self.record.llf is None:
            raise ModelError(
                "glmmPQL fits by penalised quasi-likelihood (PQL), which has no likelihood, and so no deviance, AIC or "
                "AICc. Fit with engine='lme4' or 'python' to compare models."
            )
        return self.record.llf

    @property
    def neg2loglik(self) -> float:
        """-2 log L."""
        return -2 * self.llf

    @property
    def deviance(self) -> float:
        """As lme4's: -2 log L for a Gaussian response, else the sum of squared deviance residuals."""
        design, neg2loglik = self.model.design, self.neg2loglik
        if design.family.is_gaussian:
            return neg2loglik
        return design.family.deviance(design.response, design.linear_predictor(self.record.beta, self.record.effects))

    @property
    def k(self) -> int:
        """The number of fixed effects, variances and correlations, with any residual variance."""
        random = sum(len(each) * (len(each) + 1) // 2 for each in self.record.covariances)
        residual = 0 if self.record.sigma is None else 1
        return len(self.record.beta) + random + residual

    @property
    def n_eff(self) -> int:
        """The number of rows fitted."""
        return len(self.model.design.x)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self.neg2loglik + 2 * self.k

    @property
    def aicc(self) -> float:
        """AIC corrected for a small sample; infinite unless `n_eff` exceeds `k` + 1."""
        return aicc(self.neg2loglik, self.k, self.n_eff)

    @property
    def qaicc(self) -> float:
        """AICc with -2 log L divided by `c_hat`."""
        return aicc(self.neg2loglik / self.c_hat, self.k, self.n_eff)

    @property
    def variance_components(self) -> pd.DataFrame:
        """Standard deviations, variances and correlations with 95% intervals; see `variance_intervals`."""
        return self._variance_components.copy()

    def variance_intervals(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """The variance components, with intervals of coverage 1 - `alpha`.

        `method` is ``"profile"`` or the quicker ``"wald"``; by default the first, and for PQL the second.

        Returns
        -------
        DataFrame
            `group`, `term`, and either `sd` and `variance` or the `correlation` with the `other` term. `lcl` and `ucl`
            bound the standard deviation or the correlation, `variance_lcl` and `variance_ucl` the variance.
        """
        method = method or ("profile" if self.has_likelihood else "wald")
        return tables.interval_table(self.model.design, self.record, method, alpha, self.c_hat)

    @property
    def random_effects(self) -> pd.DataFrame:
        """`group`, `level`, `term`, the conditional mode as `estimate`, its conditional `se`, `lcl` and `ucl`."""
        return self._random_effects.copy()

    def summary(self) -> str:
        """The model, its fit, its estimates and its warnings, as text."""
        return summarise(self)

    def predict(
        self,
        newdata: pd.DataFrame | None = None,
        *,
        random: bool = True,
        scale: str = "response",
        allow_new_levels: bool = False,
    ) -> "pd.Series[float]":
        """The expected response of each row, with the frame's index; NaN in rows that lack a value.

        Parameters
        ----------
        newdata
            By default the model's frame, in which rows that were left out get NaN.
        random
            Whether to add the predicted random effects.
        scale
            ``"response"`` or ``"link"``.
        allow_new_levels
            Give an effect of 0 to a level that was not fitted, and do not refuse it.
        """
        return prediction.predict(self, newdata, random, scale, allow_new_levels)

    def predict_population(
        self, newdata: pd.DataFrame | None = None, *, scale: str = "response", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Predictions with every random effect at 0: `estimate`, `se`, and limits taken on the link scale."""
        return prediction.predict_population(self, newdata, scale, alpha)

    def by_level(self, group: str, newdata: pd.DataFrame | None = None) -> "pd.Series[float]":
        """The expected response in each level of `group`, such as yearly rates, with other groups' effects at 0.

        It is the mean over the rows of `newdata` (often just one), or by default over all the rows fitted.
        """
        return prediction.by_level(self, group, newdata)

    def validate(self) -> pd.DataFrame:
        """Refit on each other engine that maximises the same likelihood: a row of differences each, and `agrees`.

        Engines agree if log L is within 0.01, fixed effects and their errors within 5% of a standard error, and the
        random part within 5%. It warns if one disagrees, or if nothing could be checked.
        """
        return validation.validate(self)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for fits of the same rows (by index label, in any order), responses, weights and family."""
        return self._digest(self.model.family, np.column_stack(self.model.design.response))

    @cached_property
    def fixed_fingerprint(self) -> str:
        """Equal for the same fixed-effect columns and offset, which REML likelihoods need to be comparable."""
        design = self.model.design
        order = np.argsort(design.names, kind="stable")
        return self._digest("fixed", np.column_stack([design.x[:, order], design.offset]).astype(np.float32))

    @cached_property
    def _variance_components(self) -> pd.DataFrame:
        return self.variance_intervals()

    @cached_property
    def _random_effects(self) -> pd.DataFrame:
        return tables.effect_table(self.model.design, self.record, self.c_hat)

    def _coefficients(self, alpha: float) -> pd.DataFrame:
        table = tables.estimate_table(self.record.beta, np.sqrt(np.diag(self.cov_params())), alpha)
        return record_c_hat(table.set_axis(self.model.design.names), self.c_hat)

    def _digest(self, title: str, values: Numbers) -> str:
        labels = [str(label) for label in self.model.frame.index[self.model.design.used]]
        rows = pd.util.hash_pandas_object(pd.DataFrame(values + 0.0, labels)).to_numpy()
        return hashlib.sha256(title.encode() + np.sort(rows).astype("<u8").tobytes()).hexdigest()
