"""A colleague's fit as one of ours, which also keeps what their package printed."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr import errors
from pywrap_cmr.data import CaptureData
from pywrap_cmr.engines.python.engine import objective_of
from pywrap_cmr.engines.r.engine import checked
from pywrap_cmr.engines.solution import AGREEMENT
from pywrap_cmr.errors import CMRWarning, ConvergenceWarning, ModelWarning, ValidationWarning, warn
from pywrap_cmr.exchange.importing.translation import Translation
from pywrap_cmr.mixed import MixedFit, MixedModel
from pywrap_cmr.mixed.engines.check import fault_in_errors
from pywrap_cmr.mixed.record import MixedRecord
from pywrap_cmr.mixed.validation import LLF_TOLERANCE
from pywrap_cmr.results.fit import Fit
from pywrap_cmr.results.validation import ESTIMATE_AGREEMENT

AT_THEIR_ESTIMATES = "python, at their estimates"


@dataclass(frozen=True, eq=False, repr=False)
class ImportedFit(Fit):
    """A fit by MARK, RMark or marked, with the colleague's estimates and -2 log L. Its standard errors and K are ours.

    Its `c_hat` is the one that their model had.

    Attributes
    ----------
    reported
        The coefficients as their package named and gave them: `parameter`, `term`, `estimate` and `se`.
    reported_estimates
        The real-scale estimates as it gave them: a frame for each of its parameters.
    notes
        Where the model had to be stated in other words, and then the `cautions`.
    cautions
        Why our numbers may not be theirs, such as histories that their program should not have accepted.
    title, reported_k
        Their name for the model, and the number of parameters that they counted.
    """

    reported: pd.DataFrame = field(default_factory=pd.DataFrame)
    reported_estimates: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _gap: tuple[float, str] = (0.0, "")
    cautions: tuple[str, ...] = ()
    title: str = ""
    reported_k: int | None = None
    _doubts: tuple[str, ...] = ()

    @classmethod
    def checking(
        cls,
        package: str,
        found: Translation,
        neg2loglik: float,
        reported: pd.DataFrame,
        real: dict[str, pd.DataFrame],
        n_digits: int = sys.float_info.dig,
        doubts: Sequence[str] = (),
    ) -> "ImportedFit":
        """Evaluate our likelihood at their estimates, and warn of what does not hold.

        `n_digits` is how many of -2 log L were printed, and `doubts` would explain a fit that does not hold.
        """
        rounding = 10 ** (np.ceil(np.log10(max(abs(neg2loglik), 1))) - n_digits)
        neg2loglik -= found.constant
        solution = checked(objective_of(found.model.design), package, found.params, neg2loglik)
        if AGREEMENT < abs((solution.checked or 0.0) - neg2loglik) <= rounding:
            solution = replace(solution, neg2loglik=solution.checked or 0.0)
        notes, gap = (*found.notes, *found.cautions), (found.gap, found.gap_in)
        fit = cls(found.model, solution, reported, real, notes, gap, found.cautions, _doubts=tuple(doubts))
        said = []
        if fault := fit.fault:
            said.append((ValidationWarning.__name__, f"this {package} fit does not hold: {fault}"))
        elif not solution.converged:
            message = (
                f"{package}'s estimates are short of the optimum. validate() shows by how much; model.fit() reaches it"
            )
            said.append((ConvergenceWarning.__name__, message))
        for category, text in said:
            warn(text, getattr(errors, category))
        # The reader warns of the cautions. Here they reach the summary, the report and a saved file.
        said += [(ModelWarning.__name__, caution) for caution in found.cautions]
        return replace(fit, solution=replace(solution, warnings=tuple(said)))

    def __reduce__(self) -> tuple[Any, ...]:
        fields = (self.model, self.solution, self.reported, self.reported_estimates, self.notes, self._gap)
        return type(self), (*fields, self.cautions, self.title, self.reported_k, self._doubts), {"c_hat": self.c_hat}

    @property
    def data(self) -> CaptureData:
        """The colleague's data; `data.frame` is the frame."""
        return self.model.data

    @property
    def fault(self) -> str:
        """Why their coefficients do not give their results, or "" if they do."""
        gap, name = self._gap
        if not self.solution.confirmed:
            fault = f"it reports -2 log L {self.neg2loglik:.4f}, and its estimates give {self.solution.checked:.4f}"
        elif gap > ESTIMATE_AGREEMENT:
            fault = f"an estimate of {name} is {gap:.4f} from what its coefficients give"
        else:
            return ""
        return "; ".join([fault, *self._doubts])

    def validate(self, engines: Iterable[str] | None = None) -> pd.DataFrame:
        """Check the colleague's result against our likelihood.

        The first row `agrees` if their coefficients give their -2 log L, within 0.005, and their real-scale
        estimates, within 0.001. The other rows are refits from cold, as for any fit; by default on the python engine.
        """
        ours, fault = float(self.solution.checked or 0.0), self.fault
        first = (AT_THEIR_ESTIMATES, ours, ours - self.neg2loglik, self._gap[0], self.converged, not fault, fault)
        if fault:
            warn(f"this {self.engine} fit does not hold: {fault}", ValidationWarning)
        columns = [
            "engine",
            "neg2loglik",
            "neg2loglik_difference",
            "estimate_difference",
            "converged",
            "agrees",
            "note",
        ]
        return _below(
            dict(zip(columns, first, strict=True)), Fit(self.model, self.solution).validate(engines or "python")
        )


@dataclass(frozen=True, eq=False, repr=False)
class ImportedMixedFit(MixedFit):
    """A fit by lme4, with the colleague's estimates, standard errors and likelihood.

    Attributes
    ----------
    reported
        The fixed effects as lme4 named and gave them: `term`, `estimate` and `se`.
    notes
        Where the model had to be stated in other words.
    """

    reported: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()

    @classmethod
    def checking(
        cls, model: MixedModel, record: MixedRecord, reported: pd.DataFrame, notes: tuple[str, ...]
    ) -> "ImportedMixedFit":
        """Evaluate our likelihood at their estimates, and warn if it is not theirs."""
        fit = cls(model, record, None, reported, notes)
        return replace(fit, record=replace(record, warnings=tuple(filter(None, [fit._check()[1]]))))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.record, None, self.reported, self.notes), {"c_hat": self.c_hat}

    @property
    def data(self) -> pd.DataFrame:
        """The rows and columns that lme4 used."""
        return self.model.frame

    def _check(self) -> tuple[float, str]:
        """Our -2 log L at their estimates, and what was warned of."""
        likelihood, record = self.model.design.likelihood(self.reml), self.record
        beta = np.linalg.solve(likelihood.basis, record.beta).astype(np.float64)
        point = likelihood.at(record.factors, beta, record.sigma)
        ours = point.value
        if point.information is not None:
            # The Gaussian likelihood is profiled over the coefficients, and is exactly quadratic in them.
            ours += float((beta - point.beta) @ point.information @ (beta - point.beta)) / point.sigma**2
        if abs(ours - self.neg2loglik) <= (AGREEMENT if point.information is not None else 2 * LLF_TOLERANCE):
            fault = fault_in_errors(self.model.design, record) or ""
        else:
            reported = f"it reports -2 log L {self.neg2loglik:.4f}"
            fault = f"this lme4 fit does not hold: {reported}, and its estimates give {ours:.4f}"
        if fault:
            warn(fault, ValidationWarning)
        return ours, fault

    def validate(self) -> pd.DataFrame:
        """Check the colleague's result against our likelihood.

        The first row `agrees` if their estimates give their -2 log L and standard errors. The other rows are refits,
        as for any fit.
        """
        ours, fault = self._check()
        first = {"engine": AT_THEIR_ESTIMATES, "converged": self.converged, "agrees": not fault, "neg2loglik": ours}
        return _below(first | {"neg2loglik_difference": ours - self.neg2loglik}, super().validate())


@contextmanager
def quietly() -> Iterator[None]:
    """For fits whose faults are told in another way, such as an audit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CMRWarning)
        yield


def _below(first: dict[str, Any], refits: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame([first, *refits.to_dict("records")], columns=refits.columns)
