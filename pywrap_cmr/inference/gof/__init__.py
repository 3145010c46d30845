"""Goodness-of-fit tests of the time-dependent model, for one state or several (docs/goodness-of-fit.md)."""

from pywrap_cmr.inference.gof.summary import goodness_of_fit

__all__ = ["goodness_of_fit"]
