"""A set of models of the same data, ranked by AICc."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints
from pywrap_cmr.errors import ConvergenceWarning, ModelError, ModelWarning, warn
from pywrap_cmr.habits import OF_A_COMPARISON
from pywrap_cmr.inference import ranking
from pywrap_cmr.inference.averaging.averager import COEFFICIENTS, Averager
from pywrap_cmr.inference.labels import picked, shortened
from pywrap_cmr.inference.relations.approximation import unequal_footing
from pywrap_cmr.inference.relations.comparable import AnyFit, check_comparable, common_c_hat
from pywrap_cmr.inference.relations.twins import twins_among
from pywrap_cmr.mixed import MixedFit
from pywrap_cmr.models.quantities.user_function import EstimatesAt
from pywrap_cmr.results.estimates import OK, Estimates
from pywrap_cmr.results.fit import Fit
from pywrap_cmr.results.outlets import Exportable, PlottableWithWeights, Reportable, Savable
from pywrap_cmr.results.overdispersion import chosen_c_hat, record_c_hat, warn_if_narrowing
from pywrap_cmr.spelling import Pointing, checks_keywords

FAILED, NOT_CONVERGED, TOO_LARGE = "failed", "not converged", "too many parameters"
_MOST_NAMED = 3  # models or sets of models in a warning; the table has them all
_MOST_PRINTED = 60  # rows, about a screen
_ROUNDING = 1e-12  # lets weights that sum to exactly the level reach it
_LEAST_WEIGHT = 1e-300  # a weight of 0 would leave the terms that only its model has with no average


@checks_keywords
@dataclass(frozen=True, init=False, eq=False, repr=False)
class Comparison(PlottableWithWeights, Reportable, Savable, Exportable, Pointing):
    """Fits of the same data with their Akaike weights. Iterating gives the labels.

    ``comparison[1]`` is the fit of that rank, and ``comparison[label]`` takes a label, whole or short, however spaced.

    Attributes
    ----------
    fits
        The fits by label, each with the comparison's `c_hat`.
    failures
        By label, why each model that could not be fitted failed.
    c_hat
        The overdispersion, which turns AICc into QAICc and widens every interval; by default the fits' own.
    n_eff
        The sample size in AICc; by default the fits' own.
    """

    fits: dict[str, AnyFit]
    failures: dict[str, str]
    c_hat: float
    n_eff: float | None
    _pointers = OF_A_COMPARISON

    def __init__(
        self,
        fits: Mapping[str, AnyFit],
        failures: Mapping[str, str] | None = None,
        c_hat: float | None = None,
        n_eff: float | None = None,
    ) -> None:
        c_hat = common_c_hat(fits, c_hat)
        ranking.check_scale(c_hat, n_eff)
        if not fits and not failures:
            raise ModelError("there are no fits to compare; give a list or a dict of them")
        check_comparable(fits, c_hat)
        n_eff = next((fit.n_eff for fit in fits.values()), None) if n_eff is None else n_eff
        vars(self).update(fits=_carrying(fits, c_hat), failures=dict(failures or {}), c_hat=c_hat, n_eff=n_eff)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a pickle of version 0.1.0 only the comparison has the c-hat, and not its fits."""
        c_hat = float(state["c_hat"])
        vars(self).update(fits=_carrying(state["fits"], c_hat), c_hat=c_hat)
        vars(self).update(failures=state["failures"], n_eff=state["n_eff"])

    @property
    def criterion(self) -> str:
        """The name of the criterion's column: ``"aicc"``, or ``"qaicc"`` when `c_hat` is not 1."""
        return ranking.criterion_name(self.c_hat)

    @property
    def table(self) -> pd.DataFrame:
        """Best first: `model`, `k`, `aicc` (or `qaicc`), `delta`, `weight`, `neg2loglik`, `deviance` and `status`.

        A model whose status is not "ok" comes last, with weight 0. `deviance` is not divided by `c_hat`. If any
        model was warned of, a last column, `warnings`, says what.
        """
        table = record_c_hat(self._table.copy(), self.c_hat)
        if any(self.warnings.values()):
            table["warnings"] = [" | ".join(self.warnings.get(label, ())) for label in table["model"]]
        return table

    @cached_property
    def warnings(self) -> dict[str, tuple[str, ...]]:
        """By label, each fit's warnings, and what makes its place among the others doubtful."""
        messages = {label: fit.warnings for label, fit in self.fits.items()}
        for labels in self._twins:
            for label in labels:
                messages[label] += (_twins_message([labels]),)
        for label, text in self._approximate.items():
            messages[label] += (text,)
        return messages

    @cached_property
    def _approximate(self) -> dict[str, str]:
        """The warning of each fit whose Laplace approximation puts it on another footing than the rest."""
        return unequal_footing(self.fits)

    @cached_property
    def _twins(self) -> list[list[str]]:
        """The sets of labels that stand for one model."""
        return twins_among(self.fits)

    def numbered_warnings(self) -> tuple[pd.DataFrame, list[str]]:
        """For printing: the table with a number for each warning, and the numbered messages, each once."""
        table, numbers = self.table, dict[str, int]()
        if "warnings" in table:
            table["warnings"] = [
                " ".join(f"[{numbers.setdefault(text, len(numbers) + 1)}]" for text in self.warnings.get(label, ()))
                for label in table["model"]
            ]
        return table, [f"[{number}] {text}" for text, number in numbers.items()]

    @cached_property
    def _table(self) -> pd.DataFrame:
        fits, gap = list(self.fits.values()), [np.nan] * len(self.failures)
        neg2loglik, k = np.array([fit.neg2loglik for fit in fits] + gap), np.array([fit.k for fit in fits] + gap)
        status = np.array([OK if fit.converged else NOT_CONVERGED for fit in fits] + [FAILED] * len(gap), object)
        scores = ranking.scores(neg2loglik, k, self.n_eff or 0, self.c_hat, status == OK)
        status[(status == OK) & np.isnan(scores["delta"])] = TOO_LARGE
        table = pd.DataFrame({"model": [*self.fits, *self.failures], "k": pd.array(k, "Int64" if gap else "int64")})
        table = table.assign(**scores, neg2loglik=neg2loglik, deviance=_deviances(fits) + gap, status=status.tolist())
        return table.sort_values(["delta", self.criterion, "k"], kind="stable", ignore_index=True)

    @property
    def _weighted(self) -> pd.DataFrame:
        """The rows of the models that have a weight."""
        if not (usable := self._table["status"] == OK).any():
            label, status = self._table["model"].iloc[0], self._table["status"].iloc[0]
            raise ModelError(
                f"no model has an AICc to rank it by. The first, {label}: {self.failures.get(label, status)}"
            )
        return self._table[usable]

    @property
    def best(self) -> AnyFit:
        """The converged fit with the lowest AICc."""
        return self.fits[self._weighted["model"].iloc[0]]

    def confidence_set(self, level: float = 0.9) -> "Comparison":
        """The fewest best models whose weights sum to at least `level`, as a comparison whose weights sum to 1."""
        ranking.check_level(level)
        rows = self._weighted
        n = len(rows) if level == 1 else 1 + int((rows["weight"].cumsum() < level - _ROUNDING).sum())
        return Comparison({label: self.fits[label] for label in rows["model"][:n]}, {}, self.c_hat, self.n_eff)

    def average(
        self,
        name: str | Callable[[EstimatesAt], Any],
        newdata: Any = None,
        *,
        distinct: bool = False,
        alpha: float = 0.05,
        c_hat: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Model-averaged estimates with unconditional standard errors, laid out as by `Fit.estimates`.

        There is a row for each combination of the variables that any of the models uses. A `note` says where some of
        the weight is in models that cannot estimate a row, or put it on a boundary.

        Parameters
        ----------
        name
            A parameter, a quantity that the family derives, ``"coef"``, or a function as for `derive`. For mixed
            models ``"coef"``, one fixed effect, or ``"response"`` or ``"link"`` for predictions at `newdata`.
        newdata
            The rows at which to predict, as for `Fit.predict`.
        distinct
            Give one row for the rows that no model tells apart, as for `Fit.estimates`.
        alpha
            1 minus the confidence level.
        c_hat
            The overdispersion, in place of the comparison's, for the weights as well as the variances.
        **options
            ``by``, and those of a derived quantity. For ``"coef"``, ``absent="skip"`` averages each coefficient over
            the models that have it, whose total is its `weight`, and ``absent="zero"`` over all.
        """
        averager = self._averager(alpha, c_hat)
        return averager.distinct(name, newdata, options) if distinct else averager.of(name, newdata, options).frame

    def alike(
        self,
        name: str | Callable[[EstimatesAt], Any],
        newdata: Any = None,
        *,
        c_hat: float | None = None,
        **options: Any,
    ) -> Ints:
        """For each row of `average` with the same `c_hat`, the number of its row with ``distinct=True``."""
        return self._averager(0.05, c_hat).alike(name, newdata, options)

    def derive(
        self,
        function: Callable[[EstimatesAt], Any],
        *,
        link: str | None = None,
        alpha: float = 0.05,
        c_hat: float | None = None,
    ) -> pd.DataFrame:
        """The average of a function of the estimates, as for `Fit.derive`. It reads the rows that `average` lists."""
        return self.average(function, alpha=alpha, c_hat=c_hat, link=link)

    def joint_estimates(
        self,
        *names: str | Callable[[EstimatesAt], Any],
        newdata: Any = None,
        c_hat: float | None = None,
        **options: Any,
    ) -> Estimates:
        """Averages with their joint unconditional covariance, for `contrast`, `propagate` and `variance_components`.

        The names and options are those of `average`; by default every parameter, or a mixed model's fixed effects.
        """
        averager, best = self._averager(0.05, c_hat), self.best
        names = names or (tuple(best.model.parameters) if isinstance(best, Fit) else (COEFFICIENTS,))
        parts: dict[str, Estimates] = {}
        for name in names:
            title = name if isinstance(name, str) else getattr(name, "__name__", "function")
            part = averager.of(name, newdata, options)
            if callable(name):
                levels = [level or "quantity" for level in part.frame.index.names]
                part = replace(part, frame=part.frame.reset_index(names=levels, allow_duplicates=True))
            parts[unused_label(title, parts)] = part
        return Estimates.stacked(parts)

    def _averager(self, alpha: float, c_hat: float | None) -> Averager:
        if c_hat is not None:
            return replace(self, c_hat=c_hat)._averager(alpha, None)
        rows = self._weighted
        weights = np.maximum(rows["weight"].to_numpy(), _LEAST_WEIGHT)
        return Averager([self.fits[label] for label in rows["model"]], weights, self.c_hat, alpha)

    def __len__(self) -> int:
        return len(self.fits) + len(self.failures)

    def __iter__(self) -> Iterator[str]:
        return iter(self._table["model"].tolist())

    def __getitem__(self, key: str | int) -> AnyFit:
        label = picked(key, list(self))
        if label in self.failures:
            raise ModelError(f"{label!r} failed: {self.failures[label]}")
        return self.fits[label]

    @property
    def short_labels(self) -> dict[str, str]:
        """Each label without what all the models share, as they are printed."""
        return shortened(list(self)).short

    @property
    def shared(self) -> str:
        """What the `short_labels` leave out, such as ``p(~ time)``."""
        return shortened(list(self)).shared

    def __repr__(self) -> str:
        table, messages = self.numbered_warnings()
        heading = (
            f"Comparison of {len(self)} model{'' if len(self) == 1 else 's'} (n_eff {self.n_eff}, c_hat {self.c_hat:g})"
        )
        heading += f", all with {self.shared}" if self.shared else ""
        table = table.assign(model=table["model"].map(self.short_labels)).set_axis(range(1, len(table) + 1))
        rows = table.to_string(float_format="{:.4f}".format, max_rows=_MOST_PRINTED)
        return "\n".join([heading, rows, *messages[:_MOST_PRINTED]])


@checks_keywords
def compare(
    fits: Iterable[AnyFit | Exception] | Mapping[str, AnyFit | Exception],
    c_hat: float | None = None,
    n_eff: float | None = None,
) -> Comparison:
    """Rank fits of the same data by AICc, or by QAICc if `c_hat` is not 1.

    Parameters
    ----------
    fits
        A list of fits, which their formulas label; a dict by label; or a `Comparison` to rank anew. An exception
        stands for a model that failed.
    c_hat
        The overdispersion, from `goodness_of_fit` or `bootstrap_c_hat`. By default the one that the fits carry; if
        they differ, the largest, with a warning.
    n_eff
        The sample size in AICc; by default MARK's.
    """
    if isinstance(fits, Comparison):
        c_hat, n_eff = chosen_c_hat(c_hat, fits.c_hat), fits.n_eff if n_eff is None else n_eff
        return announced(Comparison(fits.fits, fits.failures, c_hat, n_eff))
    if isinstance(fits, str) or not isinstance(fits, Iterable):
        raise ModelError(f"compare takes a list or a dict of fits, not a {type(fits).__name__}")
    labelled: dict[str, Any] = {}
    for label, fit in fits.items() if isinstance(fits, Mapping) else ((label_of(fit), fit) for fit in fits):
        labelled[unused_label(str(label), labelled)] = fit
    failures = {label: str(fit) for label, fit in labelled.items() if isinstance(fit, Exception)}
    fitted = {label: fit for label, fit in labelled.items() if label not in failures}
    return announced(Comparison(fitted, failures, c_hat, n_eff))


def announced(comparison: Comparison) -> Comparison:
    """Warn of what makes a ranking doubtful."""
    table = comparison.table
    warn_if_narrowing(comparison.c_hat)
    if len(out := table[table["status"] != OK]):
        examples = out[["model", "status"]].head(_MOST_NAMED).itertuples(index=False)
        listed = [f"{label} ({comparison.failures.get(label, status)})" for label, status in examples]
        warn(f"{len(out)} of {len(table)} models have no weight, such as {'; '.join(listed)}", ConvergenceWarning)
    if comparison._twins:
        warn(_twins_message(comparison._twins), ModelWarning)
    if (doubt := next(iter(comparison._approximate.values()), None)) is not None:
        warn(doubt, ModelWarning)
    return comparison


def _twins_message(twins: list[list[str]]) -> str:
    sets = [f"{' and '.join(map(repr, labels))} are one model" for labels in twins[:_MOST_NAMED]]
    if len(twins) > len(sets):
        sets.append(f"the table's warnings show {len(twins) - len(sets)} more such sets")
    return (
        f"{'; '.join(sets)}. Whatever their terms, they give these data the same probabilities, and a model listed "
        "twice has twice its weight; keep only one"
    )


def _carrying(fits: Mapping[str, AnyFit], c_hat: float) -> dict[str, AnyFit]:
    return {label: fit if fit.c_hat == c_hat else replace(fit, c_hat=c_hat) for label, fit in fits.items()}


def label_of(fit: object) -> str:
    if isinstance(fit, MixedFit):
        return fit.model.formula
    return str(fit.model) if isinstance(fit, Fit) else type(fit).__name__


def unused_label(label: str, taken: Container[str]) -> str:
    return next(new for n in count(1) if (new := label if n == 1 else f"{label} #{n}") not in taken)


def _deviances(fits: list[AnyFit]) -> list[float]:
    """Deviances from one saturated model, the finest, even where the fits' data declare different groups."""
    saturated = max((fit.model.saturated_loglik for fit in fits if isinstance(fit, Fit)), default=0.0)
    return [fit.neg2loglik + 2 * saturated if isinstance(fit, Fit) else fit.deviance for fit in fits]
