"""Fitting every combination of some terms of a mixed model, and averaging over one of the choices."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import pandas as pd

from pywrap_cmr import errors
from pywrap_cmr.inference.averaging.averager import COEFFICIENTS
from pywrap_cmr.inference.comparison import Comparison, announced
from pywrap_cmr.inference.held_warnings import as_pairs
from pywrap_cmr.mixed import MixedFit, MixedModel
from pywrap_cmr.spelling import checks_keywords, unknown_keyword

_GAP = re.compile(r"\{(\w+)\}")
_OF_THE_MODEL = ("link", "weights", "offset")


@checks_keywords
@dataclass(frozen=True, eq=False, repr=False)
class MixedSearch:
    """The fits of `fit_all_mixed`.

    Attributes
    ----------
    models
        All of them, as a comparison.
    choices
        A row for each model, by its label, with the name of what fills each gap of the formula.
    """

    models: Comparison
    choices: pd.DataFrame

    @property
    def chosen(self) -> dict[str, str]:
        """The choices of the best model."""
        label = next(label for label, fit in self.models.fits.items() if fit is self.models.best)
        return {str(gap): str(name) for gap, name in self.choices.loc[label].items()}

    def where(self, /, **choices: str) -> Comparison:
        """The models with these choices, as a comparison whose weights sum to 1."""
        rows = self.choices
        for gap, name in choices.items():
            if name not in (known := self._column(gap).unique().tolist()):
                raise errors.ModelError(f"{gap} is one of {', '.join(map(repr, known))}, and not {name!r}")
            rows = rows[rows[gap] == name]
        fits = {label: fit for label, fit in self.models.fits.items() if label in rows.index}
        failures = {label: why for label, why in self.models.failures.items() if label in rows.index}
        return Comparison(fits, failures, self.models.c_hat)

    def average(self, over: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """The fixed effects averaged over the choices for one gap, apart for each combination of the others.

        A combination of which no model could be fitted has no rows.
        """
        others, tables = self.choices.drop(columns=str(self._column(over).name)), []
        for held in others.drop_duplicates().to_dict("records") if others.shape[1] else [{}]:
            labels = {str(gap): name for gap, name in held.items()}
            if ((models := self.where(**labels)).table["weight"] > 0).any():
                table = models.average(COEFFICIENTS, alpha=alpha).reset_index(drop=True)
                tables.append(pd.concat([pd.DataFrame(labels, table.index), table], axis=1))
        return pd.concat(tables, ignore_index=True) if tables else self.models.average(COEFFICIENTS)

    def _column(self, gap: str) -> "pd.Series[str]":
        if gap not in self.choices:
            raise errors.ModelError(f"the formula has no gap {{{gap}}}; it has {', '.join(self.choices.columns)}")
        return self.choices[gap]

    def __repr__(self) -> str:
        return repr(self.models)


@checks_keywords
def fit_all_mixed(
    formula: str,
    frame: pd.DataFrame,
    family: str = "gaussian",
    *,
    engine: str = "auto",
    c_hat: float | None = None,
    **keywords: Any,
) -> MixedSearch:
    """Fill the gaps of a mixed model's formula in every way, fit each by maximum likelihood, and compare the fits.

    A model that fails stays in the table, and its reason in ``models.failures``.

    Parameters
    ----------
    formula
        With gaps in braces, as in ``"clutch ~ {age} + (1 | {group})"``.
    frame
        The data, as for `MixedModel`.
    family
        As for `MixedModel`.
    engine
        As for `MixedModel.fit`.
    c_hat
        As for `compare`.
    **keywords
        For each gap the text that fills it: one, a list, or a dict by name. Also the ``link``, ``weights`` and
        ``offset`` of `MixedModel`.
    """
    gaps = list(dict.fromkeys(_GAP.findall(formula))) if isinstance(formula, str) else []
    if not gaps:
        raise errors.FormulaError(f'{formula!r} has no gap to fill; write one in braces, as in "y ~ {{age}} + (1 | a)"')
    options = {name: keywords.pop(name) for name in _OF_THE_MODEL if name in keywords and name not in gaps}
    if wrong := [name for name in keywords if name not in gaps]:
        raise unknown_keyword(f"the formula has no gap {{{wrong[0]}}}", wrong[0], gaps)
    fillings = {gap: _by_name(gap, keywords.get(gap)) for gap in gaps}
    choices = pd.DataFrame(product(*fillings.values()), columns=gaps)
    choices.index = pd.Index([" ".join(map("{}({})".format, gaps, row)) for row in choices.to_numpy()])
    fits: dict[str, MixedFit] = {}
    failures: dict[str, errors.CMRError] = {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        for label, row in choices.iterrows():
            text = _filled(formula, {gap: fillings[gap][row[gap]] for gap in gaps})
            try:
                fits[str(label)] = MixedModel(text, frame, family, **options).fit(engine)
            except errors.CMRError as error:
                failures[str(label)] = error
    if not fits:
        raise next(iter(failures.values()))
    for category, text in dict(reversed(as_pairs(caught))).items():  # the first of each class
        errors.warn(
            f"some of the {len(choices)} fits warned; see the table's warnings. {text}", getattr(errors, category)
        )
    reasons = {label: str(error) for label, error in failures.items()}
    return MixedSearch(announced(Comparison(fits, reasons, c_hat)), choices)


def _filled(formula: str, texts: Mapping[str, str]) -> str:
    return _GAP.sub(lambda gap: texts[gap[1]], formula)


def _by_name(gap: str, given: Any) -> dict[str, str]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = [given[name] for name in listed] if isinstance(given, Mapping) else listed
    if not texts or not all(isinstance(text, str) for text in texts):
        raise errors.ModelError(f'the gap {{{gap}}} needs text to fill it, as in {gap}=["a", "a + b"], not {given!r}')
    # A sum must stay one term beside : or *, and a grouping factor cannot be in brackets.
    return {
        str(name): f"({text})" if re.search("[-+*]", text) and "|" not in text else text
        for name, text in zip(listed, texts, strict=True)
    }


@checks_keywords
def age_forms(variable: str, classes: Sequence[int] = (1, 5), *, first: int = 1) -> dict[str, str]:
    """Six ways in which a trait may change with age (Altwegg et al. 2007), as terms of a formula, by name.

    Parameters
    ----------
    variable
        The column of ages, in whole units.
    classes
        The last age of each class but the oldest.
    first
        The youngest age, which one form lets differ from the trend.
    """
    if not len(classes) or any(high <= low for low, high in pairwise([first - 1, *classes])):
        raise errors.ModelError(f"classes must be rising ages from {first} up, such as (1, 5), not {classes!r}")
    age = variable if variable.isidentifier() else f"`{variable}`"
    spans = [f"{low + 1}-{high}" if high > low + 1 else f"{high}" for low, high in pairwise([first - 1, *classes])]
    return {
        "constant": "1",
        "linear": age,
        "quadratic": f"{age} + I({age}^2)",
        "linear, first year different": f"{age} + I({age} == {first})",
        ", ".join([*spans, f"{classes[-1] + 1}+"]): " + ".join(f"I({age} > {last})" for last in classes),
        "all ages": f"factor({age})",
    }
