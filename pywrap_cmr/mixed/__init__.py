"""Linear and generalised linear mixed models, fitted by lme4, nlme, glmmPQL or NumPy."""

from pywrap_cmr.mixed.fit import MixedFit
from pywrap_cmr.mixed.model import MixedModel

__all__ = ["MixedFit", "MixedModel"]
