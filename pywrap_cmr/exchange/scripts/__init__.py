"""Folders in which R refits a model with no Python. Labels enter a script only as quoted strings."""

from pywrap_cmr.exchange.scripts.analysis import to_r

__all__ = ["to_r"]
