"""A model's posterior distribution."""

import secrets
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr import errors
from pywrap_cmr.arrays import Floats, Ints
from pywrap_cmr.engines.samplers import nuts, sampling
from pywrap_cmr.engines.samplers.chains import Chains, Settings
from pywrap_cmr.files import written_whole
from pywrap_cmr.limits import require_memory
from pywrap_cmr.models.quantities.abundance import n_deviates
from pywrap_cmr.models.quantities.quantity import Quantity, alike
from pywrap_cmr.models.quantities.user_function import EstimatesAt, of_function
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.results import random_tables
from pywrap_cmr.results.distinct import distinct_rows
from pywrap_cmr.results.draw_tables import concerns, described, named, prior_pull
from pywrap_cmr.results.outlets import Plottable, Reportable, Savable
from pywrap_cmr.spelling import checks_keywords


@checks_keywords
@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Plottable, Reportable, Savable):
    """Draws from a model's posterior. It is immutable, pickles, and needs neither R nor ArviZ.

    In every table `estimate` is the posterior mean, `se` the posterior SD, and `lcl` and `ucl` the limits of the
    equal-tailed credible interval. `status`, `median`, `r_hat`, `ess_bulk` and `ess_tail` follow.

    Attributes
    ----------
    model
        The model that was sampled.
    chains
        The draws as plain arrays, with the record of the priors, seed, warnings and versions.
    """

    model: StagedModel
    chains: Chains

    @classmethod
    def of(
        cls,
        model: StagedModel,
        engine: str = "auto",
        draws: int = 1000,
        chains: int = 2,
        seed: int | None = 0,
        *,
        priors: Mapping[str, Any] | None = None,
        warmup: int = 500,
        thin: int = 1,
        target_accept: float | None = None,
        progress: bool = True,
        jags_file: str | PathLike[str] | None = None,
    ) -> "Posterior":
        """Sample a model, and raise the warnings, which also stay on the result.

        Parameters
        ----------
        engine
            ``"python"`` (NUTS), ``"jags"``, or ``"auto"`` for the first of them that is installed.
        draws
            The number of draws kept from each chain.
        chains
            The number of chains.
        seed
            With None, a fresh one is drawn and recorded.
        priors
            On the link scale, as in ``{"phi": "normal(0, 2)", "p:effort": "student_t(3, 0, 1)", "phi|family":
            "half_t(2, 1)"}``. The keys "coefficients", "sd" and "correlation" cover all of their kind.
        warmup
            The iterations of each chain that tune the sampler, and are discarded.
        thin
            Run so many iterations for each draw that is kept.
        target_accept
            NUTS's acceptance rate: by default 0.8, or 0.9 with random effects. A higher one takes smaller steps.
        progress
            Show a progress bar in a terminal or a notebook.
        jags_file
            An RDS file in which to leave the JAGS model's `text`, `data` and `inits`, to run it again from R.
        """
        seed = secrets.randbits(32) if seed is None else seed
        settings = Settings(draws, chains, warmup, thin, seed, target_accept, bool(progress), jags_file)
        drawn = sampling.sample(model, engine, priors, settings)
        table = pd.concat([described(*part) for part in cls(model, drawn)._variables.values() if len(part[0])])
        doubts = [*concerns(table, model.design, drawn), *prior_pull(model.design, drawn, priors)]
        of_model = [(errors.ModelWarning.__name__, text) for text in model.concerns]
        drawn = replace(drawn, warnings=(*of_model, *drawn.warnings, *doubts))
        for category, text in drawn.warnings:
            errors.warn(text, getattr(errors, category))
        return cls(model, drawn)

    @property
    def engine(self) -> str:
        """The sampler that made the draws."""
        return self.chains.engine

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was warned of during the sampling."""
        return tuple(text for _, text in self.chains.warnings)

    @property
    def converged(self) -> bool:
        """Whether every R-hat and effective sample size is good, and no draw diverged."""
        return all(category != errors.ConvergenceWarning.__name__ for category, _ in self.chains.warnings)

    @property
    def priors(self) -> "pd.Series[str]":
        """The prior of each coefficient, standard deviation and correlation matrix, defaults included."""
        return pd.Series(dict(self.chains.priors), name="prior")

    @property
    def _beta(self) -> Floats:
        """(coefficient, draw), one chain after another."""
        return np.concatenate(list(self.chains.coefficients)).T

    @cached_property
    def _inputs(self) -> Floats:
        """(input, draw), as a quantity takes them. The deviates are the chance in who was seen, for a conditional N."""
        shape = (n_deviates(self.model.design), self.chains.diverging.size)
        deviates = np.random.default_rng(self.chains.seed).standard_normal(shape)
        return np.vstack([self._beta, deviates, np.concatenate(list(self.chains.effects)).T])

    def _by_chain(self, values: Floats) -> Floats:
        return values.reshape(len(values), *self.chains.diverging.shape)

    @cached_property
    def _variables(self) -> dict[str, tuple[pd.DataFrame, Floats]]:
        """The labels and the values (row, chain, draw) of all that was sampled."""
        design = self.model.design
        terms = [(name, term) for name, own in design.predictors.items() for term in own.terms]
        coefficients = pd.DataFrame(terms, columns=["parameter", "term"], index=design.names)
        labels, spreads = random_tables.spreads(design.random, np.concatenate(list(self.chains.theta)).T)
        effects = random_tables.effect_labels(design.random)
        return {
            "coefficients": (coefficients, self._by_chain(self._beta)),
            "variance_components": (named(labels), self._by_chain(spreads)),
            "random_effects": (named(effects), np.moveaxis(self.chains.effects, 2, 0)),
        }

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients on the link scale."""
        return described(*self._variables["coefficients"])

    @property
    def variance_components(self) -> pd.DataFrame:
        """The standard deviations and correlations of the random terms, on the link scale."""
        return described(*self._variables["variance_components"])

    @property
    def random_effects(self) -> pd.DataFrame:
        """The effect of each level of each random term, on the link scale."""
        return described(*self._variables["random_effects"])

    def summary(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each coefficient, standard deviation and correlation, indexed by name."""
        parts = [self._variables[kind] for kind in ("coefficients", "variance_components")]
        return pd.concat([described(labels[[]], values, alpha) for labels, values in parts if len(labels)])

    @property
    def params(self) -> "pd.Series[float]":
        """The coefficients' posterior means."""
        return pd.Series(self._beta.mean(axis=1), index=self.model.design.names)

    @property
    def bse(self) -> "pd.Series[float]":
        """The coefficients' posterior standard deviations."""
        return pd.Series(self._beta.std(axis=1, ddof=1), index=self.model.design.names)

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' posterior covariance."""
        return pd.DataFrame(self._beta.T, columns=self.model.design.names).cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Credible limits of the coefficients, `lcl` and `ucl`."""
        return described(*self._variables["coefficients"], alpha)[["lcl", "ucl"]]

    def _values(self, quantity: Quantity) -> Floats:
        """(row, draw)."""
        size = len(quantity.labels) * self.chains.diverging.size
        require_memory(32.0 * size, f"every draw of {len(quantity.labels):,} rows", "Choose rows with predict().")
        return np.where(quantity.undetermined[:, None], np.nan, quantity(self._inputs))

    def tabulate(self, quantity: Quantity, alpha: float = 0.05) -> pd.DataFrame:
        """Any quantity of the model, computed for each draw and then summarised."""
        return described(quantity.labels, self._by_chain(self._values(quantity)), alpha)

    def estimates(
        self, name: str, *, by: str | Iterable[str] = (), distinct: bool = False, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """A parameter on the real scale, or a quantity that the family derives.

        The rows and the options are those of `Fit.estimates`. Random effects are at 0, except those of the groups in
        ``effects=["year", "year:time"]``, or all with ``effects=True``; there is then a row for each of their levels.
        """
        quantity = self.model.quantity(name, by=by, **options)
        table = self.tabulate(quantity, alpha)
        return distinct_rows(table, alike((self.model.design, quantity))) if distinct else table

    def alike(self, name: str, **options: Any) -> Ints:
        """For each row of `estimates`, the number of its row with ``distinct=True``."""
        return alike((self.model.design, self.model.quantity(name, **options)))

    def predict(self, name: str, newdata: Any = None, *, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
        """A parameter or derived quantity at the rows of a frame, or a dict of columns, laid out as by `estimates`."""
        return self.tabulate(self.model.quantity(name, newdata, **options), alpha)

    def derive(
        self, function: Callable[[EstimatesAt], Any], *, link: str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Any function of the estimates, as for `Fit.derive`. `link` changes nothing: quantiles need no scale."""
        return self.tabulate(of_function(self.model, function, self._inputs[:, 0], link), alpha)

    def draws(self, name: str | Callable[[EstimatesAt], Any], newdata: Any = None, **options: Any) -> Floats:
        """The draws of all chains as (draw, row), or as (draw,) where there is one row, for `propagate`.

        Parameters
        ----------
        name
            What `estimates` or `derive` takes; a name in the index of `summary()` or `random_effects`; or
            "coefficients", "variance_components" or "random_effects" for all the rows of that table.
        newdata
            As for `predict`.
        **options
            As for `estimates`.
        """
        values = self._values(of_function(self.model, name, self._inputs[:, 0], None)) if callable(name) else None
        values = self._sampled(name) if isinstance(name, str) else values
        if values is None:
            values = self._values(self.model.quantity(str(name), newdata, **options))
        elif newdata is not None or options:
            raise errors.ModelError("newdata and options apply only to a parameter or a derived quantity; drop them")
        return np.array(values[0] if len(values) == 1 else values.T)

    def _sampled(self, name: str) -> Floats | None:
        """(row, draw), if the name is that of a sampled variable, or of a table of them."""
        if name in self.model.parameters:
            return None
        for kind, (labels, values) in self._variables.items():
            if name == kind or name in labels.index:
                return values[(labels.index == name) | (name == kind)].reshape(-1, self.chains.diverging.size)
        if ":" in name or "|" in name:
            raise errors.ModelError(f"nothing sampled is named {name!r}; see the index of summary() and random_effects")
        return None

    def to_arviz(self) -> Any:
        """The draws as ArviZ data: `coefficients`, and any `variance_components` and `random_effects`."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FutureWarning)
                import arviz
        except ImportError as error:
            raise errors.EngineUnavailableError(f"to_arviz() needs ArviZ ({error}); {nuts.EXTRA}") from None
        parts = {kind: part for kind, part in self._variables.items() if len(part[0])}
        groups = {
            "posterior": {kind: np.moveaxis(values, 0, 2).copy() for kind, (_, values) in parts.items()},
            "sample_stats": {"diverging": self.chains.diverging.copy()},
        }
        axes = {
            "coords": {kind[:-1]: list(labels.index) for kind, (labels, _) in parts.items()},
            "dims": {kind: [kind[:-1]] for kind in parts},
        }
        before_1 = arviz.__version__.startswith("0.")
        return arviz.from_dict(**groups, **axes) if before_1 else arviz.from_dict(groups, **axes)

    @property
    def jags_model(self) -> str:
        """The text of the model that JAGS ran."""
        if self.chains.code is None:
            raise errors.EngineError('these draws were not made by JAGS; sample with engine="jags" for its model text')
        return self.chains.code

    def save_jags_model(self, path: str | PathLike[str]) -> Path:
        """Write `jags_model` to a file."""
        text = self.jags_model
        with written_whole(path) as temporary:
            temporary.write_text(text, encoding="utf-8")
        return Path(path)

    def __repr__(self) -> str:
        n_chains, n_draws = self.chains.diverging.shape
        state = "" if self.converged else ", NOT CONVERGED"
        return f"<Posterior of {self.model} by {self.engine}: {n_chains} × {n_draws:,} draws{state}>"
