"""Fits that colleagues saved in R. The files are read in Python, so nothing in them is run, and no R is needed."""

from pywrap_cmr.exchange.importing.choice import from_r

__all__ = ["from_r"]
