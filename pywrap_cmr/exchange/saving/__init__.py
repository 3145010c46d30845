"""One file of JSON and arrays for a fit, a comparison, a mixed model or a posterior. docs/saving.md has the format."""

from pywrap_cmr.exchange.saving.results import load, save

__all__ = ["load", "save"]
