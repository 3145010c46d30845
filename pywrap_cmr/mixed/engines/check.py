"""The NumPy check of the standard errors that R gives for a mixed model, at R's own estimates."""

from dataclasses import replace

import numpy as np

from pywrap_cmr.arrays import Floats
from pywrap_cmr.engines.solution import SE_AGREEMENT
from pywrap_cmr.errors import LimitError
from pywrap_cmr.mixed.design.matrices import MixedDesign
from pywrap_cmr.mixed.engines.doubts import has_meaningless_errors
from pywrap_cmr.mixed.engines.python import covariance_at
from pywrap_cmr.mixed.likelihood.families import Family
from pywrap_cmr.mixed.record import MixedRecord

SUBJECT = "standard errors disagree with the NumPy likelihood's"
"""What each warning of a failed check says after the engine's name."""


def fault_in_errors(design: MixedDesign, record: MixedRecord) -> str | None:
    """What is wrong with a record's standard errors, or why they could not be checked; None if they hold."""
    if not len(record.beta) or has_meaningless_errors(design, record):
        return None
    try:
        with np.errstate(all="ignore"):
            ours = np.sqrt(np.diag(_covariance(design, record)))
    except (LimitError, np.linalg.LinAlgError) as error:
        return f"{record.engine}'s standard errors could not be checked by NumPy: {error}"
    theirs = np.sqrt(np.diag(record.cov))
    gaps = np.nan_to_num(np.abs(theirs / ours - 1), nan=np.inf)
    if gaps[worst := int(gaps.argmax())] <= SE_AGREEMENT:
        return None
    return (
        f"{record.engine}'s {SUBJECT} at its estimates: that of {design.names[worst]} is {theirs[worst]:.3g}, and "
        f"should be {ours[worst]:.3g}. Do not rely on them; use engine='python'."
    )


def _covariance(design: MixedDesign, record: MixedRecord) -> Floats:
    if record.llf is None:
        # Penalised quasi-likelihood ends with a Gaussian fit, in which each row's weight is its information.
        eta = design.linear_predictor(record.beta, record.effects)
        weights = design.family.curvature(design.response, eta).expected
        working = design.response._replace(y=eta, weights=weights)
        design = replace(design, family=Family("gaussian", "identity"), response=working)
    return covariance_at(design.likelihood(reml=False), record)
