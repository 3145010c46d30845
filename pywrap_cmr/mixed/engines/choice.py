"""Which engine fits a mixed model, and running it."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

import pywrap_cmr
from pywrap_cmr import rbridge
from pywrap_cmr.errors import (
    CMRWarning,
    ConvergenceWarning,
    EngineError,
    EngineWarning,
    ModelError,
    ModelWarning,
    ValidationWarning,
    warn,
)
from pywrap_cmr.mixed.design.matrices import MixedDesign
from pywrap_cmr.mixed.engines import check
from pywrap_cmr.mixed.engines.doubts import with_doubts
from pywrap_cmr.mixed.engines.python import fit_in_python
from pywrap_cmr.mixed.engines.r import PACKAGES, fit_in_r, nesting
from pywrap_cmr.mixed.record import MixedRecord
from pywrap_cmr.rbridge import RObject

if TYPE_CHECKING:
    from pywrap_cmr.mixed.model import MixedModel

LIKELIHOOD_ENGINES = ("lme4", "nlme", "python")


def obstacle(design: MixedDesign, engine: str) -> str | None:
    """Why an engine cannot state a model, or None if it can."""
    if engine not in ("nlme", "glmmPQL"):
        return None
    if engine == "nlme" and not design.family.is_gaussian:
        return f"nlme fits only Gaussian responses, and this one is {design.family.name}."
    if nesting(design) is None:
        return f"{engine} needs nested grouping factors, and {', '.join(design.groupings)} are crossed."
    return None if design.x.shape[1] else f"{engine} needs at least one fixed effect."


def is_usable(design: MixedDesign, engine: str) -> bool:
    """Whether an engine states the model and is installed."""
    return not obstacle(design, engine) and (engine == "python" or not rbridge.missing(*PACKAGES[engine]))


def run_engine(model: "MixedModel", engine: str, reml: bool) -> tuple[MixedRecord, RObject | None]:
    """Fit a model, and warn of whatever the engine or the estimates give cause for."""
    design, notices = model.design, []
    _check_request(design, engine, reml)
    if engine == "auto":
        engine = next(name for name in LIKELIHOOD_ENGINES if is_usable(design, name))
        if engine == "python":
            notices.append(f"Fitted by the python engine, because lme4 cannot be used: {rbridge.missing('lme4')}")
    record, handle = fit_quietly(model, engine, bool(reml))
    for concern in design.concerns:
        warn(concern, ModelWarning)
    for note in [*notices, *record.warnings]:
        warn(note, EngineWarning if note in notices else _category(note))
    return replace(record, warnings=(*design.notes, *design.concerns, *notices, *record.warnings)), handle


def fit_quietly(model: "MixedModel", engine: str, reml: bool) -> tuple[MixedRecord, RObject | None]:
    """Fit on a named engine, keeping warnings on the record."""
    design = model.design
    record, handle = (fit_in_python(design, reml), None) if engine == "python" else fit_in_r(design, engine, reml)
    if engine != "python" and (fault := check.fault_in_errors(design, record)):
        record = replace(record, warnings=(*record.warnings, fault))
    versions = {module.__name__: module.__version__ for module in (pywrap_cmr, np, scipy, pd)} | record.versions
    return replace(with_doubts(design, record), versions=versions), handle


def _check_request(design: MixedDesign, engine: str, reml: bool) -> None:
    if engine not in ("auto", "python", *PACKAGES):
        raise EngineError(f"engine={engine!r} is not known. Use 'auto', 'lme4', 'nlme', 'glmmPQL' or 'python'.")
    if reml not in (True, False):
        raise ModelError(f"reml must be True or False, not {reml!r}.")
    if reml and (engine == "glmmPQL" or not design.family.is_gaussian):
        subject = "glmmPQL" if engine == "glmmPQL" else f"a {design.family.name} model"
        raise ModelError(f"REML needs a Gaussian likelihood, which {subject} does not have. Use reml=False.")
    if reason := obstacle(design, engine):
        raise EngineError(f"{reason} Use engine='lme4' or 'python'.")


def _category(note: str) -> type[CMRWarning]:
    if check.SUBJECT in note:
        return ValidationWarning
    if re.search("converge|Hessian|gradient|separation", note):
        return ConvergenceWarning
    return ModelWarning if "(singular)" in note else EngineWarning
